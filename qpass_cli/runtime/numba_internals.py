"""All use of Numba's private interface. If that has changed, this raises, and `jit` falls back on the public one."""

from __future__ import annotations

import inspect
import pickle
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompileResult
from numba.core.cpu import CPUTargetOptions
from numba.core.errors import NumbaError
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from qpass_cli.errors import report_compiling, report_unkept
from qpass_cli.runtime import kernel_store
from qpass_cli.runtime.collector import collector_paused
from qpass_cli.runtime.fingerprint import fingerprint

# The shortcuts are used only on tested versions, since on others they could crash the process.
_IS_KNOWN = numba.version_info.short <= (0, 68)
_HAS_PASS_BUILDERS = numba.version_info.short == (0, 68)
# The symbols of a wrapper for Python or C, and of a recursive call, which is resolved in machine code.
_RUN_DIRECTLY = ("_ZN7cpython", "cfunc.", ".numba.unresolved$")
# Numba's settings that change the machine code.
_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")
# For each kind of function in `jit`, the options that leave out wrappers and reference counts which it does not need.
_OPTIONS = {
    "allocating kernel": {"no_cfunc_wrapper": True},
    "kernel": {"no_cfunc_wrapper": True, "_nrt": False},
    "routine": {"no_cfunc_wrapper": True, "_nrt": False, "no_cpython_wrapper": True},
    "helper": {"no_cfunc_wrapper": True, "_nrt": False, "no_cpython_wrapper": True, "forceinline": True},
}


def supported_options(role: str) -> dict[str, bool]:
    return {name: value for name, value in _OPTIONS[role].items() if hasattr(CPUTargetOptions, name)}


def attach_cache(kernel: Any) -> None:
    """Give a kernel qpass's cache. If Numba has changed, raise AttributeError or TypeError and leave it as it was."""
    if not isinstance(kernel._cache, NullCache):
        raise TypeError("Numba keeps its cache elsewhere")
    for method, count in (
        (kernel._cache.load_overload, 2),
        (kernel._cache.save_overload, 2),
        (kernel.targetctx.codegen().magic_tuple, 0),
        (CompileResult._reduce, 1),
        (rtsys.initialize, 1),
    ):
        inspect.signature(method).bind(*[None] * count)
    inspect.signature(CompileResult._rebuild).bind_partial(None)
    if _IS_KNOWN:
        library = _LeanLibrary if _HAS_PASS_BUILDERS and not kernel.targetoptions.get("_nrt", True) else _Library
        kernel._compiler.compile = _with_shortcuts(kernel._compiler.compile, kernel.targetctx, library)
    kernel._cache = _Cache(kernel)


def share_literals(helper: Any) -> None:
    """Compile one copy of `helper` for all whole numbers, not one for each literal. LLVM folds them as it inlines."""
    if not _IS_KNOWN:
        return
    template_for = helper.get_call_template

    def shared(arguments: Any, keywords: Any) -> Any:
        plain = [kind.literal_type if isinstance(kind, numba.types.IntegerLiteral) else kind for kind in arguments]
        try:
            return template_for(tuple(plain), keywords)
        except NumbaError:  # The helper needs the literal, for example to index a mixed tuple.
            return template_for(arguments, keywords)

    helper.get_call_template = shared


def _with_shortcuts(compile_: Callable[..., Any], context: Any, library: type) -> Callable[..., Any]:
    """Wrap `compile_` to use `library`. Numba holds its global lock throughout, so no other code is affected."""

    def compile_sooner(*arguments: Any) -> Any:
        codegen = context.codegen()
        usual = codegen._library_class
        with collector_paused():
            rtsys.initialize(context)
            codegen._library_class = library
            try:
                return compile_(*arguments)
            finally:
                codegen._library_class = usual

    return compile_sooner


class _Library(JITCodeLibrary):
    """A code library that emits no machine code for helpers, which are only ever linked into kernels as LLVM IR."""

    _is_linked_only = False

    def _optimize_functions(self, module: Any) -> None:
        super()._optimize_functions(_Definitions(module))

    def _is_run_directly(self) -> bool:
        values = *self._final_module.functions, *self._final_module.global_variables
        return any(value.name.startswith(_RUN_DIRECTLY) for value in values)

    def _finalize_final_module(self) -> None:
        if self._is_run_directly():
            super()._finalize_final_module()
        else:
            self._finalize_dynamic_globals()
            self._is_linked_only = self._finalized = True

    @property
    def codegen(self) -> Any:
        return _WithoutEnvironments(self._codegen) if self._is_linked_only else self._codegen


class _LeanLibrary(_Library):
    """A library that optimises the whole kernel once, which is enough when there are no reference counts to prune."""

    def _optimize_final_module(self) -> None:
        if self._is_run_directly():
            passes, builder = self._codegen._module_pass_manager()
            passes.run(self._final_module, builder)


class _Proxy:
    def __init__(self, subject: Any) -> None:
        vars(self)["_subject"] = subject

    def __getattr__(self, name: str) -> Any:
        return getattr(self._subject, name)

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._subject, name, value)


class _Definitions(_Proxy):
    """A module without its declarations, for each of which Numba would build a whole pipeline of passes."""

    @property
    def functions(self) -> list[Any]:
        return [function for function in self._subject.functions if not function.is_declaration]


class _WithoutEnvironments(_Proxy):
    def set_env(self, name: str, environment: object) -> None:
        """Do nothing, since code that was never emitted has no variable to set."""


class _Cache(NullCache):
    """A cache with one file for each kernel, signature and processor. A new version of the kernel replaces its file."""

    def __init__(self, kernel: Any) -> None:
        self._kernel, self._source = kernel, Path(inspect.getfile(kernel.py_func)).absolute()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if code := kernel_store.load(self._source, *self._name_and_stamp(signature)):
            # Numba's own cache refreshes the whole context here, which imports all that compiling could need.
            if _IS_KNOWN:
                rtsys.initialize(context)
            else:
                context.refresh()
            return CompileResult._rebuild(context, *pickle.loads(code))
        if kernel_store.writable_folder(self._source):
            report_compiling()
        else:
            report_unkept("no cache folder can be written")
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # Its code holds addresses of this process.
            advice = "reads a large or strided global array, and cannot be cached; pass that as an argument"
            warnings.warn(f"{self._kernel.__name__} {advice}", RuntimeWarning, stacklevel=1)
            return
        parts = compiled._reduce()
        if _IS_KNOWN:  # The last part names the modules of Numba's helpers, which loading would import for nothing.
            parts = (*parts[:-1], ())
        try:
            kernel_store.save(self._source, *self._name_and_stamp(signature), dumps(parts))
        except OSError as error:
            report_unkept(f"the cache cannot be written ({str(error.strerror).lower()})")

    def _name_and_stamp(self, signature: Any) -> tuple[str, str]:
        function, machine = self._kernel.py_func, self._kernel.targetctx.codegen().magic_tuple()
        variant = fingerprint((function.__qualname__, str(signature), machine, sys.implementation.cache_tag))
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = [repr(getattr(config, name, None)) for name in _SETTINGS]
        stamp = fingerprint((self._kernel, function.__module__, variant, _classes_in(signature), versions, settings))
        return f"{self._source.stem}.{function.__name__.strip('<>')}-{variant[:16]}.nbc", stamp


def _classes_in(types: Any) -> list[object]:
    """The named tuples among the arguments, since a signature does not give the order of their fields."""
    members = types if isinstance(types, tuple | list) else getattr(types, "types", ())
    return [getattr(types, "instance_class", None), *map(_classes_in, members)]
