"""Any damage to an acoustic export, or to a table beside it, gives data or a DataError."""

import random

import pytest
from test_acoustic import ACTEL, BIOMETRICS, DEPLOYMENTS, GLATOS, OTN, VUE, fathom
from test_fuzz import CASES, damaged
from test_tag_pairs import SEALS

import zoo

DAYS = {"between": ("2021-05-31", "2021-06-06")}
COUNTS = "day,inside,exits,entries,losses,released,retired,resumed,array_down,expiring\n"
SAMPLES = {  # the content, the option that takes it, and the others
    "vue": (VUE.read_text(), "source", {"telemetry": True, "false_detections": "2 days", **DAYS}),
    "fathom": (fathom(), "source", {"period": "day", "time_zone": "America/Halifax", **DAYS}),
    "glatos": (GLATOS.read_text()[:1400].rpartition("\n")[0], "source", {"telemetry": True, "tag_life": 3}),
    "otn": (OTN.read_text()[:1400].rpartition("\n")[0], "source", {"sites": ["Upper", "Lower"]}),
    "actel": (ACTEL.read_text(), "source", {"period": "day", "tag_life": 3, **DAYS}),
    "releases": (BIOMETRICS, "releases", {"source": ACTEL, "telemetry": True, "tag_life": 4}),
    "deployments": (DEPLOYMENTS, "deployments", {"source": VUE, "telemetry": True}),
    "two tags": (SEALS, "source", {"period": "year"}),
    "new tags": ("year,tag1,tag2,new_tag\n1,A,B,\n2,A,,C\n2,E,F,\n3,,C,D\n", "source", {}),
    "presence": ("id,year,tag1,tag2\n7,1,Y,Y\n7,2,Y,N\n8,2,Y,Y\n8,3,?,Y\n", "source", {"tags": 2}),
    "replaced": ("tag,new_tag,year\nA,,1\nA,B,2\nB,C,3\nZ,,3\n", "source", {}),
    "counts": (f"{COUNTS}1,2,1,0,0,1,0,0,0,out:4\n2,2,0,0,0,0,2,0,0,\n3,0,0,0,0,0,0,1,1,\n", "source", {}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_logs_give_data_or_a_message(tmp_path, name):
    content, option, others = SAMPLES[name]
    path, chance = tmp_path / "damaged.csv", random.Random(name)
    path.write_text(content)
    assert len(zoo.read(**{option: path}, **others).to_frame())
    for _ in range(CASES // 3):
        path.write_bytes(case := damaged(content.encode(), chance))
        try:
            data = zoo.read(**{option: path}, **others)
        except zoo.DataError as error:
            assert ".csv" in str(error) or "`" in str(error), case
        except Exception as error:
            error.add_note(repr(case))
            raise
        else:
            assert len(data.to_frame()) and repr(data), case
