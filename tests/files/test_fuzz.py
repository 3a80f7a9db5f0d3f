"""Any bytes give data or a DataError. ZOO_FUZZ sets the number of cases for each sample."""

import os
import random

import pytest
from test_files import TABLES, workbook, written
from test_inp import RUN_FILE
from test_logs import EXPORTS, LOG, PTAGIS, SPRINGS

import zoo

CASES = int(os.environ.get("ZOO_FUZZ", 60))
PIECES = [
    *(bytes([byte]) for byte in b"\0\x1a\xff\xe9\r\n\t ,;:\"'./-+=#|_019AETe"),
    *(
        piece.encode()
        for piece in ("/*", "*/", "1e999", "9" * 25, "²", "٣", "\u2028", "NA", "proc ", "\n\n", "-- --\n")
    ),
]
SAMPLES = {
    "groups.inp": ("/* birds */\n1A0.1 2 0 1.5;\n0BB00 -1\n3 2.5; /* last */\n", {"groups": "m,f", "covariates": "x"}),
    "run.inp": (RUN_FILE, {}),
    "own.inp": ('/* For zoo.read: {"groups": ["a"], "occasions": [1, 2], "intervals": [2]} */\n11 1;', {}),
    "windows.csv": (LOG, {"occasions": SPRINGS, "states": {"length": [200]}, "covariates": "sex", "varying": "length"}),
    "downtime.csv": (LOG, {"period": "year", "downtime": [("2022-01-01", "2022-04-20")], "marked_before": True}),
    "telemetry.csv": ("tag,time,how\na,2021-01-01,mark\na,2021-01-03 9:00,read\na,2021-01-04,lost\n", {"telemetry": 1}),
    "ptagis.csv": (PTAGIS, {"sites": ["TOP", "MID", "LOW"], "downtime": [("LOW", "2022-05-03", "2022-06-01")]}),
    **{
        name: (content, {"period": "day", "between": ("2022-04-01", "2022-07-31")}) for name, content in EXPORTS.items()
    },
    **{f"{name}.csv": (written(rows), {}) for name, rows in TABLES.items() if name != "telemetry"},
    "tags.csv": ('ch\n"++,+-,0"\n"0,++,--"\n', {}),
    "matrix.csv": ("22,21,14\n20,6,1\n15,0,4\n", {}),
    "samples.csv": ("day,caught,recaptured,released\n1,10,0,10\n2,20,4,19\n5,15,6,15\n", {}),
    "removals.csv": ("site,a,b\nupper,60,20\nlower,30,25\n", {"columns": {"catch": ["a", "b"]}}),
    "spas.csv": ("5,3,0,22\n0,4,6,30\n50,60,70,0\n", {}),
    "strata.csv": ("release_stratum,1,2,never\n1,5,3,22\n2,0,4,30\nunmarked,50,60,\n", {}),
    "strata_list.csv": ("release_stratum,recovery_stratum,freq\n1,1,5\n2,2,4\n1,,22\n2,,30\n,1,50\n,2,60\n", {}),
    "crossed.inp": ("101 2 0 1 3;\n011 1 1 0 -1;\n", {"groups": {"sex": list("mmff"), "site": list("ABAB")}}),
    "book.xlsx": (workbook(data=TABLES["histories"]), {}),
}


def damaged(content, chance):
    for _ in range(chance.choice([1, 1, 2, 3, 6])):
        start = chance.randrange(len(content) + 1)
        end = start + chance.choice([0, 0, 1, 1, 3, 12, 80, len(content)])
        elsewhere = chance.randrange(len(content) + 1)
        piece = chance.choice([b"", chance.choice(PIECES), chance.choice(PIECES), content[elsewhere : elsewhere + 25]])
        content = content[:start] + piece + content[end:]
    return content


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_files_give_data_or_a_message(read_text, name):
    content, options = SAMPLES[name]
    content, chance = content if isinstance(content, bytes) else content.encode(), random.Random(name)
    assert len(read_text(content, name, **options).to_frame())
    for _ in range(CASES):
        case = damaged(content, chance)
        try:
            data = read_text(case, name, **options)
        except zoo.DataError as error:
            assert name in str(error) or "`" in str(error), case
        except Exception as error:
            error.add_note(repr(case))
            raise
        else:
            assert len(data.to_frame()) and repr(data), case
