"""Time and peak memory of zoo.read on large simulated files: python benchmarks/reading.py [CASE ...]

Each file is read in a process of its own, at a tenth of its size and in full, and the result is checked against what
was simulated. The files need 2.3 GB of temporary space.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TextIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

OCCASIONS = 20
READS_A_TAG = 20
PTAGIS = (
    "Tag Code,Mark Species Name,Mark Rear Type Name,Event Type Name,Event Site Type Description,Event Site Code Value,"
    "Event Date Time Value,Antenna ID,Antenna Group Configuration Value,Event Release Site Code Code,"
    "Event Release Date Time Value,CTH Count"
)
VUE = (
    "Date and Time (UTC),Receiver,Transmitter,Transmitter Name,Transmitter Serial,Sensor Value,Sensor Unit,"
    "Station Name,Latitude,Longitude,Transmitter Type,Sensor Precision"
)
FATHOM = (
    "VEMCO DATA LOG,2.0.0,simulated\nDET_DESC,Device Time (UTC),Time,Time Offset (h),Time Correction (s),Model,"
    "Serial Number,Channel,Detection Type,Full ID,ID,Raw Data,Transmitter Serial,Signal Strength (dB),Noise (dB),"
    "Gain (dB),Quality Score,Station Name,Latitude,Longitude,GPS HDOP"
)
GLATOS = (
    "animal_id,detection_timestamp_utc,glatos_array,station_no,transmitter_codespace,transmitter_id,sensor_value,"
    "sensor_unit,deploy_lat,deploy_long,receiver_sn,tag_type,tag_model,tag_serial_number,common_name_e,"
    "capture_location,length,weight,sex,release_group,release_location,release_latitude,release_longitude,"
    "utc_release_date_time,glatos_project_transmitter,glatos_project_receiver,glatos_tag_recovered,"
    "glatos_caught_date,station,min_lag"
)
OTN = (
    "collectionCode,catalogNumber,scientificName,commonName,dateLastModified,detectedBy,station,receiver,bottomDepth,"
    "receiver_depth,tagName,codeSpace,sensorName,sensorRaw,sensorType,sensorValue,sensorUnit,dateCollectedUTC,"
    "decimalLongitude,decimalLatitude,geometry,localArea,notes,citation,unqDetecID"
)
HEADERS = {"ptagis": PTAGIS, "oregon": "Reader: Simulated  Site: S1", "vue": VUE, "fathom": FATHOM}
HEADERS |= {"glatos": GLATOS, "otn": OTN}


def write_lines(file: TextIO, *parts: str | np.ndarray | pa.Array) -> None:
    texts = (part if isinstance(part, str) else pa.array(part).cast(pa.string()) for part in parts)
    file.write("\n".join(pc.binary_join_element_wise(*texts, "").to_pylist()) + "\n")


def acoustic_cells(form: str, row: np.ndarray, tag: np.ndarray, when: pa.Array) -> list[str | np.ndarray | pa.Array]:
    stamp, receiver, signal = pc.strftime(when, "%Y-%m-%d %H:%M:%S"), 100_000 + row % 84, 1000 + tag
    if form == "vue":
        return [stamp, ",VR2W-", receiver, ",A69-1601-", signal]
    if form == "fathom":
        times = [stamp, ".", 100_000 + row * 7919 % 900_000, ","] * 2
        return ["DET,", *times, "0,0,VR2W,", receiver, ",1,PPM,A69-1601-", signal, ",", signal, ",,,71,40,,,,,,"]
    if form == "glatos":
        place = [",LWR,", row % 84, ",A69-1601,", signal, ",,,45.1,-83.0,", receiver]
        fish = ",,,,walleye,,0.55,,M,,Ramp,,,2020-12-31 15:00:00,DEMO,DEMO,NO,,LWR-"
        return [tag, ",", stamp, *place, fish, row % 84, ",", row % 5000]
    fish = ["DEMO,DEMO-", tag, ",Salmo salar,Atlantic salmon,2022-12-01,DEMO,S", row % 84, ",", receiver]
    return [*fish, ",,,A69-1601-", signal, ",A69-1601,,,pinger,,,", stamp, ",-63.0,45.1,,,,,DEMO-", row]


def detections(form: str, path: Path, size: int) -> int:
    """Each tag is marked in the first month and read at random over twenty, in no order. Returns the cells seen."""
    rng, n = np.random.default_rng(1), size // READS_A_TAG
    months = (np.datetime64("2021-01") + np.arange(OCCASIONS)).astype("M8[s]")
    hexes = pa.array([f"3DD.{10**9 + i:010X}" for i in range(n)])
    decimals = pa.array([f"989_{10**9 + i:012}" for i in range(n)])
    seen = np.zeros((n, OCCASIONS), bool)
    with path.open("w") as file:
        file.write(HEADERS[form] + "\n")
        for start in range(0, size, 250_000):
            row = np.arange(start, min(start + 250_000, size))
            mark = row < n
            tag = np.where(mark, row, rng.integers(n, size=len(row)))
            month = np.where(mark, 0, rng.integers(OCCASIONS, size=len(row)))
            when = pa.array(months[month] + np.where(mark, 1, rng.integers(86_400, 28 * 86_400, len(row))))
            seen[tag, month] = True
            if form == "oregon":
                stamp = pc.strftime(when, "%Y-%m-%d,%H:%M:%S.")
                write_lines(file, "D,", stamp, 10 + row % 90, ",00:00:00.20,HA,", decimals.take(tag), ",3,2")
            elif form != "ptagis":
                write_lines(file, *acoustic_cells(form, row, tag, when))
            else:
                event = np.where(mark, "Mark,Trap or Weir", "Observation,Instream Remote Detection System")
                fish, stamp = ",Chinook,Wild Fish or Natural Production,", pc.strftime(when, "%m/%d/%Y %H:%M:%S")
                write_lines(file, hexes.take(tag), fish, event, ",S", row % 12, ",", stamp, ",A", row % 7, ",100,,,1")
    return int(seen.sum())


def animals(form: str, path: Path, size: int) -> int:
    """A row for each animal, with its sex and mass. Returns the number of captures."""
    rng = np.random.default_rng(1)
    caught = rng.random((size, OCCASIONS)) < 0.4
    caught[np.arange(size), rng.integers(OCCASIONS, size=size)] = True
    digits = (caught + ord("0")).astype(np.uint8)
    if form == "columns":
        digits = np.insert(digits, range(1, OCCASIONS), ord(","), axis=1)
    texts = np.ascontiguousarray(digits).view(f"S{digits.shape[1]}").ravel()
    male, mass = rng.integers(2, size=size), rng.normal(20, 3, size).round(2)
    with path.open("w") as file:
        if form == "inp":
            write_lines(file, "/* ", np.arange(size), " */ ", texts, " ", male, " ", 1 - male, " ", mass, ";")
        else:
            file.write(f"id,{'ch' if form == 'ch' else ','.join(f'y{2001 + t}' for t in range(OCCASIONS))},sex,mass\n")
            write_lines(file, "A", np.arange(size), ",", texts, ",", np.where(male, "m", "f"), ",", mass)
    return int(caught.sum())


MONTHLY = {"period": "month", "antenna": False}
CASES: dict[str, tuple[Callable[[Path, int], int], int, dict[str, object]]] = {
    "ptagis": (partial(detections, "ptagis"), 10**7, {**MONTHLY, "covariates": ["species"]}),
    "oregon": (partial(detections, "oregon"), 10**7, MONTHLY),
    **{form: (partial(detections, form), 10**7, MONTHLY) for form in ("vue", "fathom", "glatos", "otn")},
    "ch": (partial(animals, "ch"), 10**6, {}),
    "columns": (partial(animals, "columns"), 10**6, {}),
    "inp": (partial(animals, "inp"), 10**6, {"groups": ["m", "f"], "covariates": ["mass"]}),
}


def measure(path: Path, options: dict[str, object]) -> tuple[int, float, float]:
    import zoo

    start = time.process_time()
    data = zoo.read(path, **options)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return int(data.caught.sum()), seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full sizes")
    arguments, rows = parser.parse_args(), []
    with TemporaryDirectory() as folder, ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        path = Path(folder, "simulated.txt")
        for name in arguments.cases or CASES:
            simulate, full, options = CASES[name]
            per_row = []
            for size in (int(full * arguments.scale) // 10, int(full * arguments.scale)):
                expected = pool.submit(simulate, path, size).result()
                found, seconds, peak = pool.submit(measure, path, options).result()
                if found != expected:
                    sys.exit(f"{name}: {found} captures were read, but {expected} were simulated.")
                per_row.append(seconds / size)
            rows.append([name, size, path.stat().st_size / 1e6, seconds, per_row[1] / per_row[0], peak])
    columns = ["case", "rows", "MB", "CPU seconds", "time a row, against a tenth", "peak GB"]
    print(pd.DataFrame(rows, columns=columns).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
