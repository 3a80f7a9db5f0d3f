"""A fit's file: ArviZ's groups, and a group ``zoo`` with the rest as JSON and plain arrays. Nothing is pickled."""

import json
from base64 import b64decode, b64encode
from collections.abc import Iterable, Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.files.write import replacing
from zoo.schemas.schema import SCHEMAS, Schema

if TYPE_CHECKING:
    from xarray import DataTree

FORMAT_VERSION = 2
MOST_INLINE = 5000  # values of an array that goes in the JSON: each NetCDF variable takes some 10 ms to write
_VERSION_KEY = "format_version"


def write(path: str | PathLike[str], idata: "DataTree", contents: Mapping[str, object], overwrite: bool) -> None:
    import xarray as xr

    target = Path(path)
    if overwrite and target.exists() and target.stat().st_size and format_version(target) is None:
        raise DataError(f"{target} exists and is not a saved fit, so it is left alone. Choose another name.")
    stored, tree = _as_arrays(contents), idata.copy()
    tree["zoo"] = xr.Dataset({name: (f"{name}_length", array) for name, array in stored.items()})
    tree.attrs = {"library": "recapture-zoo", _VERSION_KEY: FORMAT_VERSION}
    packed = {"/zoo": {name: {"zlib": True, "complevel": 1} for name, array in stored.items() if array.size > 1000}}
    with replacing(target, overwrite) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf", encoding=packed)


def write_without_groups(path: Path, idata: "DataTree", contents: Mapping[str, object]) -> None:
    """A file that only ``read`` opens, with ``idata`` in the JSON. NetCDF takes longer than a fit by ML does."""
    import h5py

    groups = {name: group.to_dataset().to_dict(data="array") for name, group in idata.children.items()}
    with replacing(path, overwrite=True) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update({"library": "recapture-zoo", _VERSION_KEY: FORMAT_VERSION})
        for name, array in _as_arrays({**contents, "idata": groups}).items():
            file.create_dataset(f"zoo/{name}", data=array, compression="gzip", compression_opts=1)


def read(path: str | PathLike[str]) -> tuple["DataTree", dict[str, Any]]:
    import h5py
    import xarray as xr

    if not Path(path).is_file():
        raise DataError(f"There is no file {path}. Give the fit.nc that Fit.save or `zoo fit --out` wrote.")
    version = format_version(Path(path))
    if version is None:
        raise DataError(f"{path} is not a saved fit, or is damaged. Give the file that Fit.save or --out wrote.")
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format {version}, and this release reads up to {FORMAT_VERSION}. Upgrade recapture-zoo."
        )
    try:
        with h5py.File(path, "r") as file:
            contents = _decode(json.loads(file["zoo/json"][()].tobytes()), file["zoo"])
        if groups := contents.pop("idata", None):
            idata = xr.DataTree.from_dict({name: xr.Dataset.from_dict(group) for name, group in groups.items()})
        else:
            idata = xr.load_datatree(path, engine="h5netcdf").drop_nodes("zoo")
        if version == 1:  # its options leave unsaid what were then the defaults
            contents["options"]["defaults"] = "0.1"
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise DataError(f"{path} is damaged ({error}). Fit the model again.") from error
    idata.attrs = {}
    return idata, contents


def format_version(path: Path) -> int | None:
    import h5py

    try:
        with h5py.File(path, "r") as file:
            return int(np.squeeze(file.attrs[_VERSION_KEY])) if "zoo" in file else None
    except (OSError, KeyError, TypeError, ValueError):
        return None


def _as_arrays(contents: Mapping[str, object]) -> dict[str, np.ndarray]:
    arrays: list[np.ndarray] = []
    text = json.dumps(_encode(contents, arrays))
    return {f"array_{i}": array for i, array in enumerate(arrays)} | {"json": np.frombuffer(text.encode(), np.uint8)}


def _encode(value: object, arrays: list[np.ndarray]) -> object:
    """JSON in which every object is {kind: contents}. Large arrays of numbers go to ``arrays``."""

    def each(values: Iterable[object]) -> list[object]:
        return [_encode(item, arrays) for item in values]

    match value:
        case np.generic():
            return _encode(value.item(), arrays)
        case None | bool() | int() | float() | str():
            return value
        case Schema():
            own = {field.name: getattr(value, field.name) for field in fields(value)}
            return {"schema": [type(value).__name__, _encode(own, arrays)]}
        case pd.DataFrame():
            index = len(value) if value.index.equals(pd.RangeIndex(len(value))) else each(value.index)
            return {"table": [index, each(value.columns), each(column for _, column in value.items())]}
        case pd.Series() if isinstance(value.dtype, np.dtype) and value.dtype.kind in "biuf":
            return _encode(value.to_numpy(), arrays)
        case pd.Series():
            is_factor = isinstance(value.dtype, pd.CategoricalDtype)
            codes, levels = (value.cat.codes, value.cat.categories) if is_factor else pd.factorize(value)
            kind = "category" if is_factor else "str" if isinstance(value.dtype, pd.StringDtype) else "object"
            return {"labels": [kind, each(levels), _encode(np.asarray(codes, np.int32), arrays)]}
        case np.ndarray() if value.dtype.kind in "biuf" and value.size <= MOST_INLINE:
            return {"inline": [b64encode(value.tobytes()).decode(), value.dtype.str, value.shape]}
        case np.ndarray() if value.dtype.kind in "biuf":
            arrays.append(value.ravel().view(np.uint8) if value.dtype == bool else value.ravel())
            return {"array": [len(arrays) - 1, value.dtype.name, value.shape]}
        case Mapping():
            return {"mapping": [each(value), each(value.values())]}
        case tuple():
            return {"tuple": each(value)}
        case list() | range() | np.ndarray() | pd.Index():
            return each(value)
    return None if value is pd.NA or value is pd.NaT else str(value)


def _decode(value: object, group: Mapping[str, np.ndarray]) -> Any:
    def each(values: Iterable[object]) -> list[object]:
        return [_decode(item, group) for item in values]

    match value:
        case {"schema": [name, own]}:
            return SCHEMAS[name](**_decode(own, group))
        case {"table": [index, names, columns]}:
            index = pd.RangeIndex(index) if isinstance(index, int) else pd.Index(each(index))
            by_name = dict(zip(each(names), each(columns), strict=True))
            return pd.DataFrame(by_name, pd.RangeIndex(len(index))).set_axis(index)
        case {"labels": ["category", levels, codes]}:
            return pd.Categorical.from_codes(_decode(codes, group), each(levels))
        case {"labels": ["str" | "object" as kind, levels, codes]}:
            return pd.Series(np.array([*each(levels), None], object)[_decode(codes, group)], dtype=kind)
        case {"array": [number, dtype, shape]}:
            return group[f"array_{number}"][()].astype(dtype).reshape(shape)
        case {"inline": [text, dtype, shape]}:
            return np.frombuffer(b64decode(text), dtype).reshape(shape).copy()
        case {"mapping": [keys, values]}:
            return dict(zip(each(keys), each(values), strict=True))
        case {"tuple": items}:
            return tuple(each(items))
        case list():
            return each(value)
    return value
