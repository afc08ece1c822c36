"""The vector registers of the processor that Numba compiles for, and the tiles that fit them."""

from __future__ import annotations

from typing import NamedTuple

import numba
from llvmlite import binding


def _target_features() -> set[str]:
    """Return the instruction sets that kernels may use. Numba's settings can take some away from the host's."""
    if numba.config.DISABLE_JIT or not numba.config.ENABLE_AVX:
        return set()
    try:
        stated = numba.config.CPU_FEATURES
        features = binding.get_host_cpu_features().flatten() if stated is None else stated
    except RuntimeError:  # LLVM cannot tell on this system.
        return set()
    return {feature[1:] for feature in features.split(",") if feature.startswith("+")}


_FEATURES = _target_features()

# The kernel is correct on any processor, but is known to beat BLAS only on x86 with AVX2 or AVX-512.
BEATS_BLAS = {"avx2", "fma"} <= _FEATURES


class Tiling(NamedTuple):
    """The shapes in which the kernel works, for one size of register."""

    REGISTER_BYTES: int
    # Item v - 1 is the number of rows in a tile that is v vectors wide. A tile and its operands must fit in the 32
    # registers of AVX-512 or the 16 of AVX2: one row too many spills to memory, and takes twice as long.
    TILE_ROWS: tuple[int, ...]
    # The large matrix is read in patches, for BAND rows of the result and DEPTH terms of each sum. A patch's sums stay
    # in the second-level cache, and a panel of the thin matrix in the first. BAND is a multiple of every tile's rows.
    BAND: int
    DEPTH: int
    # The length of a row of a patch's sums, for X and for X^H. The margin keeps rows apart in the cache.
    PITCHES: tuple[int, int]


def tiling(register_bytes: int) -> Tiling:
    tile_rows, depth = ((8, 8, 8, 6, 4, 4, 3), 64) if register_bytes == 64 else ((8, 6, 4), 128)
    return Tiling(register_bytes, tile_rows, 48, depth, (depth + 16, 48))


REGISTER_BYTES, TILE_ROWS, BAND, DEPTH, PITCHES = tiling(64 if "avx512f" in _FEATURES else 32)
