"""The shortcuts in compiling change no result, and leave Numba as they found it."""

import gc
import os
import subprocess

import numba
import numpy as np
import pytest
from conftest import command

from qpass_cli.runtime import kernel_store
from qpass_cli.runtime.jit import allocating_kernel, helper, routine


@pytest.fixture(autouse=True)
def always_compile(monkeypatch):
    monkeypatch.setattr(kernel_store, "load", lambda *_: None)
    monkeypatch.setattr(kernel_store, "save", lambda *_: None)


@helper
def scaled(x, factor):
    return x * factor


@helper
def picked(items, index):
    return items[index]


@routine
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


def mixture(x):
    out = np.zeros(3)
    out[0], out[1], out[2] = scaled(x, 2) + scaled(x, 3), picked((x, 0.5), 1), factorial(x)
    return out


def test_literals_share_a_helper_unless_it_needs_them():
    assert allocating_kernel(mixture)(4).tolist() == [20, 0.5, 24]
    assert gc.isenabled()
    if numba.version_info.short <= (0, 68):
        assert len(scaled.signatures) == 1


def test_a_program_can_compile_its_own_code_from_the_same_parts():
    allocating_kernel(mixture)(4)
    assert numba.njit(mixture)(5).tolist() == [25, 0.5, 120]
    with pytest.raises(ValueError, match="negative dimensions"):
        numba.njit(lambda size: np.zeros(size))(-1)


@pytest.mark.parametrize(
    ("line", "status"), [("compress --lossless", 1), ("denoise --sigma 9", 1), ("compress --rank 3", 0)]
)
def test_with_numba_disabled_only_the_work_that_needs_it_is_refused(save, line, status):
    pytest.importorskip("constriction")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    ran = subprocess.run(command(*line.split(), save("a.png")), env=environment, capture_output=True, text=True)
    assert ran.returncode == status and ("a.png: NUMBA_DISABLE_JIT is set" in ran.stderr) == bool(status)
