"""numba's compiler, with a cache on disk that may be shared, damaged or read-only.

numba's own cache stops at a damaged file, keeps an index that two processes can race for, reads only from a folder
that it can write to, and watches only the source file of the function that it holds, not those of the functions that
it calls. Ours stands on numba's private names. Where one has moved, each process compiles for itself.
"""

import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from inspect import getfile
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

import numba
from platformdirs import user_cache_path

if TYPE_CHECKING:
    from numba.core.base import BaseContext
    from numba.core.ccallback import CFunc
    from numba.core.codegen import Codegen
    from numba.core.compiler import CompileResult
    from numba.core.dispatcher import Dispatcher

type Function = Callable[..., object]

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM = 32  # bytes


def compiled(**options: object) -> Callable[[Function], "Dispatcher"]:
    def decorate(function: Function) -> "Dispatcher":
        dispatcher = numba.njit(error_model="numpy", **options)(function)
        dispatcher._cache = _Cache(function)
        return dispatcher

    return decorate


# For what only compiled code calls, and allocates nothing.
inner = compiled(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def in_python[Result](function: Callable[..., Result]) -> Callable[..., Result]:
    """The function as it was written. Under NUMBA_DISABLE_JIT it is never anything else."""
    return getattr(function, "py_func", function)


def callback(function: Function, result: numba.types.Type, *arguments: numba.types.Type) -> "CFunc":
    """A function that C can call."""
    from numba.core.ccallback import CFunc

    made = CFunc(function, (arguments, result), locals={}, options={})
    made._cache = _Cache(function)  # type: ignore[attr-defined]
    made.compile()
    return made


@cache
def source_version() -> str:
    """Changes with any file that compiled code comes from, and with numba."""
    paths = [*sorted((_PACKAGE / "kernels").glob("*.py")), *sorted((_PACKAGE / "tape").glob("machine*.py"))]
    return _digest(b"".join(path.read_bytes() for path in paths) + numba.__version__.encode())


def _digest(contents: bytes) -> str:
    return sha256(contents).hexdigest()[:12]


def _folders(source: Path) -> list[Path]:
    """All are read, and the first that allows it is written to. Each install has its own outside the package."""
    install = _digest(os.fsencode(_PACKAGE))
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, f"zoo-{install}")]
    return [source.parent / "__pycache__", user_cache_path("recapture-zoo", appauthor=False) / f"compiled-{install}"]


class _Cache:
    """A file for each signature and processor. It begins with its checksum, and is written whole or not at all."""

    def __init__(self, function: Function) -> None:
        self._source = Path(getfile(function))
        self._name = f"{function.__module__}.{function.__qualname__}.{sys.implementation.cache_tag}"

    @property
    def cache_path(self) -> str:
        return str(_folders(self._source)[0])

    def load_overload(self, signature: object, context: "BaseContext") -> "CompileResult | None":
        for folder in _folders(self._source):
            with suppress(Exception):
                stored = (folder / self._file(signature, context.codegen())).read_bytes()
                checksum, contents = stored[:_CHECKSUM], stored[_CHECKSUM:]
                if sha256(contents).digest() == checksum:
                    return _rebuilt(contents, context)
        return None

    def save_overload(self, signature: object, result: "CompileResult") -> None:
        for folder in _folders(self._source):
            with suppress(Exception):
                if not result.library.has_dynamic_globals:  # those are addresses in this process
                    self._write(folder / self._file(signature, result.codegen), _serialised(result))
                return

    def _file(self, signature: object, codegen: "Codegen") -> str:
        key = repr((signature, codegen.magic_tuple()))
        return f"{self._name}.{source_version()}.{_digest(key.encode())}.zoo"

    def _write(self, path: Path, contents: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary = path.with_name(f"{uuid4().hex}.tmp")
        try:
            temporary.write_bytes(sha256(contents).digest() + contents)
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
        for other in path.parent.glob(f"{self._name}.*.zoo"):
            if source_version() not in other.name:
                other.unlink(missing_ok=True)


def _serialised(result: "CompileResult") -> bytes:
    from numba.core.serialize import dumps

    return dumps(result._reduce())


def _rebuilt(contents: bytes, context: "BaseContext") -> "CompileResult":
    from numba.core.compiler import CompileResult
    from numba.core.runtime import rtsys

    rtsys.initialize(context)  # finished code needs numba's allocator, but not the rest of its compiler
    return CompileResult._rebuild(context, *pickle.loads(contents))
