"""A digest of all that is compiled into a kernel: its code, its helpers' code, and the constants that they read.

Numba looks only at the kernel's own file, so that it would load old code after a change to a helper elsewhere.
"""

from __future__ import annotations

import hashlib
import inspect
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# The code of these libraries is not hashed, since their versions identify it.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names} - {"__main__"}
_LITERALS = (int, float, complex, str, bytes, np.generic, np.dtype, type(None), type(...), slice)


def fingerprint(value: object) -> str:
    return hashlib.sha256("\0".join(_describe(value, {})).encode(errors="backslashreplace")).hexdigest()


def closure_of(function: Any) -> tuple[object, ...]:
    return tuple(cell.cell_contents for cell in function.__closure__ or ())


@cache
def sources_fingerprint(path: Path) -> str:
    """Return a digest of a file, or of all the modules under a folder."""
    files = sorted(path.rglob("*.py")) if path.is_dir() else [path]
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in files)).hexdigest()


def _describe(value: Any, seen: dict[FunctionType, int]) -> Iterator[str]:
    yield type(value).__name__
    if isinstance(value, (*_LITERALS, Enum)):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.strides} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, tuple | list | frozenset):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in sorted(value, key=repr) if isinstance(value, frozenset) else value:
            yield from _describe(item, seen)
    elif isinstance(value, dict):
        yield from _describe(sorted(value.items()), seen)
    elif isinstance(value, CodeType):  # Line numbers are left out, since they change no result.
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames} {value.co_freevars}"
        yield from _describe(value.co_consts, seen)
    elif hasattr(value, "py_func"):
        yield from _describe(value.targetoptions, seen)
        yield from _describe_function(value.py_func, seen)
    else:
        yield from _describe_by_name(inspect.unwrap(value), seen)


def _describe_by_name(value: Any, seen: dict[FunctionType, int]) -> Iterator[str]:
    """Describe a class, module or intrinsic.

    Its whole file counts, since that may also register operators and types.
    """
    named = value if hasattr(value, "__name__") else type(value)
    home = value.__name__ if isinstance(value, ModuleType) else getattr(named, "__module__", None) or "numpy"
    yield f"{home} {named.__name__}"
    if home.partition(".")[0] in _LIBRARIES:
        return
    if (file := Path(getattr(sys.modules.get(home), "__file__", None) or "")).is_file():
        yield sources_fingerprint(file)
    if isinstance(value, FunctionType):
        yield from _describe_function(value, seen)


def _describe_function(function: FunctionType, seen: dict[FunctionType, int]) -> Iterator[str]:
    if function in seen:
        yield f"as {seen[function]}"
        return
    seen[function] = len(seen)
    names, closure = sorted(_names_in(function.__code__)), closure_of(function)
    read = [*closure, *(function.__globals__[name] for name in names if name in function.__globals__)]
    for value in read:  # The list grows during the loop, to follow names such as tables.SCALE.
        if isinstance(value, ModuleType) and value.__name__.partition(".")[0] not in _LIBRARIES:
            members = [vars(value)[name] for name in names if name in vars(value)]
            read += [member for member in members if not any(member is known for known in read)]
    yield from _describe((function.__code__, function.__defaults__, function.__kwdefaults__, read), seen)


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
