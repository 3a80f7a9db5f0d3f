"""``zoo.example``: each entry's own example, and other people's public data sets, which are fetched, not shipped."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import DataError, unknown
from zoo.files.read import read
from zoo.modelling.registry import entries
from zoo.schemas.histories import Histories
from zoo.schemas.schema import Schema

HOST = "https://raw.githubusercontent.com/"
TIMEOUT = 20  # seconds of silence from the server
_RMARK = "cran/RMark/7424ab4ec5872e6761079e36a4ba604f6acab0f9/inst/extdata/"


@dataclass(frozen=True)
class PublicData:
    about: str
    citation: str
    file: str
    address: str  # under HOST, at a fixed commit
    sha256: str
    read: Callable[[Path], Schema] = read


def _read_chub(path: Path) -> Histories:
    """A row is a release and the next recapture, where it ends. The code 5 is "not seen"."""
    table = pd.read_csv(path, index_col=0).to_numpy()
    codes, counts, new = table[:, :27], table[:, 27], table[:, 28]
    caught = codes < 5
    return Histories(
        caught=caught,
        states=("small LCR", "large LCR", "small CR", "large CR"),
        state=np.where(caught, codes - 1, 0),
        counts=counts,
        lost=caught.sum(axis=1) == 2,
        covariates=pd.DataFrame({"tag": np.where(new == 1, "new", "old")}),
        intervals=np.resize([0.25, 0.25, 0.5], 26),
        source=path.name,
        notes=("Each row is one release and the next recapture, so the count is of releases, not of fish.",),
    )


PUBLIC = {
    "chub": PublicData(
        "Humpback chub by size, in the Little Colorado (LCR) and the Colorado (CR); 27 occasions, intervals in years",
        "U.S. Geological Survey, from the repository mdodrill-usgs/Marginalized. Public domain.",
        "chub.csv",
        "mdodrill-usgs/Marginalized/e419200103117ce43cb2b184234cea32898faf52/Application_2/Data/HBC_data.csv",
        "8f1e98bb49e030d2c1d2e1fa663a6189599ef154cd7585c157d53f87326ed468",
        _read_chub,
    ),
    "dipper": PublicData(
        "294 European dippers by sex, 1981 to 1987",
        "Marzolin (1988); Lebreton, Burnham, Clobert and Anderson (1992), Ecological Monographs 62: 67-118. "
        "From the R package RMark, GPL-2 or later.",
        "dipper.inp",
        _RMARK + "dipper.inp",
        "3de419ffd3a0e1198ab32179a549c49a875abee7ff35a507fe609bdfc5d7a927",
        partial(read, groups=["male", "female"], occasions=range(1981, 1988)),
    ),
    "geese": PublicData(
        "21,435 Canada geese in three wintering regions, over six years",
        "Hestbeck, Nichols and Malecki (1991), Ecology 72: 523-533. From the R package R2ucare, GPL-2 or later.",
        "geese.inp",
        "cran/R2ucare/8ba3fbb2cdb618f1b3e36ad6ac71b97e86829a95/inst/extdata/geese.inp",
        "3fdd13d0303baa8bc11e0e5a02bc12a37c93ce8aae01c276e4e39d80cd08f930",
    ),
    "rabbits": PublicData(
        "76 cottontail rabbits caught of a known 135, on 18 occasions",
        "Edwards and Eberhardt (1967). From the R package RMark, GPL-2 or later.",
        "rabbits.inp",
        _RMARK + "edwardsandeberhardt.inp",
        "e0e06fe5a224c8accdee6414a8e932104c8b575a4a7b56aec369fa49510b2312",
    ),
    "weatherloach": PublicData(
        "Batch-marked oriental weatherloach, with the unmarked catch, on 11 occasions",
        "Huggins et al. (2010), as in the R package extBatchMarking, AGPL-3.",
        "weatherloach_extbatch.csv",
        "mrparker909/Bayesian-Methods-for-Extended-Batch-Marking/998cf935a9486572f8502fc444efcb0a870d8d7d/"
        "01%20-%20Case%20Study%201/Cowen2017_data.csv",
        "e6686f8a86d688ea47811a0b9202f955d63e694c3a0d02bdf425b3047e73dc15",
    ),
}


def example(name: str, *, settings: bool = False) -> Any:
    """A model's example, made offline, or a public data set: chub, dipper, geese, rabbits or weatherloach.

    Printing the data says whether they are simulated, and gives a public set's citation. A public set is looked for
    in the folder ``ZOO_DATA_DIR``, then in the user's cache, and is otherwise downloaded, unless ``ZOO_OFFLINE`` is 1.

    settings: return ``(data, settings)``, so that ``zoo.fit(name, data, **settings)`` fits a model's example.
    """
    if not isinstance(name, str) or name not in {*entries(), *PUBLIC}:
        raise unknown("example", name, [*entries(), *PUBLIC])
    if name in PUBLIC:
        public = PUBLIC[name]
        data, given = public.read(fetch(name)), dict[str, Any]()
        data = replace(data, notes=(f"Data: {public.citation}", *data.notes))
    else:
        data, given = entries()[name].example()
        if not data.simulated and not data.source:
            data = replace(data, source="the published figures", notes=(f"Data: {entries()[name].citation}",))
    return (data, given) if settings else data


def fetch(name: str) -> Path:
    """The file of a public data set, checked against its checksum."""
    import pooch

    public, cache = PUBLIC[name], pooch.os_cache("recapture-zoo")
    url, local = HOST + public.address, os.environ.get("ZOO_DATA_DIR")

    def is_right(path: Path) -> bool:
        return path.is_file() and sha256(path.read_bytes()).hexdigest() == public.sha256

    if local and (path := Path(local).expanduser() / public.file).exists():
        if is_right(path):
            return path
        raise DataError(
            f"{path} is not the published {name} file: its checksum differs. Replace it with {url}, saved unchanged. "
            "To use it as it is, read it with zoo.read."
        )
    if is_right(cache / public.file):
        return cache / public.file

    remedy = (
        f"Download {url} on any machine, and save it unchanged as {public.file} in the folder {local or cache}"
        f"{'' if local else ', or in a folder that the environment variable ZOO_DATA_DIR names'}."
    )
    if os.environ.get("ZOO_OFFLINE", "0") not in ("", "0"):
        raise DataError(f"The {name} data are not on this machine, and ZOO_OFFLINE is set. {remedy}")
    try:
        downloader = pooch.HTTPDownloader(timeout=TIMEOUT)
        return Path(pooch.retrieve(url, f"sha256:{public.sha256}", public.file, cache, downloader=downloader))
    except OSError as error:  # the errors of requests are of this kind too
        answer = getattr(error, "response", None)
        cause = error.strerror or "no network, or no answer" if answer is None else f"HTTP {answer.status_code}"
        raise DataError(f"Can't download the {name} data ({cause}). {remedy}") from error
    except ValueError as error:
        raise DataError(
            f"What was downloaded is not the published {name} file, and was discarded. A network's sign-in page "
            f"can cause this. {remedy}"
        ) from error
