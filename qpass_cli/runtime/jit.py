"""Compiling with Numba. Importing this loads it, which takes longer than most commands' work."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from qpass_cli.errors import QpassError, report_unkept
from qpass_cli.runtime.collector import collector_paused
from qpass_cli.runtime.fingerprint import closure_of, fingerprint, sources_fingerprint

with collector_paused():
    from numba import config, njit

# Casts for use in kernels. They are typed as returning int, as every whole number is to the type checker.
signed: Callable[[Any], int] = np.int64  # type: ignore[assignment]
unsigned: Callable[[Any], int] = np.uint64  # type: ignore[assignment]


def allocating_kernel(function: Callable[..., Any], role: str = "allocating kernel") -> Any:
    """Compile on first use, without the GIL, and keep the result on disk where that is possible."""
    if config.DISABLE_JIT:
        return _refuse_uncompiled
    try:
        from qpass_cli.runtime.numba_internals import attach_cache

        attach_cache(compiled := _jit(function, nogil=True, **_options_of(role)))
    except (ImportError, AttributeError, TypeError):
        return _with_public_cache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that allocates nothing. It counts no references, and so compiles sooner."""
    return allocating_kernel(function, "kernel")


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that kernels call. Unlike a `helper` it is not inlined, so it compiles sooner."""
    return _jit(function, **_options_of("routine"))


def helper(function: Callable[..., Any]) -> Any:
    """Compile into the kernels that call it. It cannot allocate, and so it counts no references."""
    compiled = _jit(function, **_options_of("helper"))
    with suppress(ImportError, AttributeError):
        from qpass_cli.runtime.numba_internals import share_literals

        share_literals(compiled)
    return compiled


def _refuse_uncompiled(*arguments: object, **keywords: object) -> NoReturn:
    """Stand in for a kernel. Kernels use LLVM's instructions and wrapping integers, so Python cannot run them."""
    raise QpassError("NUMBA_DISABLE_JIT is set, but this work runs only as compiled code; unset that variable")


def _options_of(role: str) -> dict[str, bool]:
    """Return Numba's undocumented options for this kind of function. They only save time, so none will do."""
    try:
        from qpass_cli.runtime.numba_internals import supported_options
    except ImportError:
        return {}
    return supported_options(role)


def _jit(function: Callable[..., Any], **options: bool) -> Any:
    # Machine code is linked by name, so each closure of a function gets its own. Otherwise two of them, cached by
    # different processes, could be confused.
    with suppress(ValueError):  # A cell is still empty.
        if closure := closure_of(function):
            function.__qualname__ += f"_{fingerprint(closure)[:12]}"
    return njit(function, error_model="numpy", **options)


def _with_public_cache(function: Callable[..., Any]) -> Any:
    """Compile with Numba's own cache. A digest of the whole package in the function's name keeps stale code out."""
    function.__qualname__ += f"_{sources_fingerprint(Path(__file__).parent.parent)[:12]}"
    try:
        return _jit(function, nogil=True, cache=True)
    except RuntimeError:
        report_unkept("no cache folder can be written")
        return _jit(function, nogil=True)
