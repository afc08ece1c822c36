"""The options that choose an algorithm and its budget, checked once for every caller."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

from qpass_cli.choices import ALGORITHMS, LAYOUTS, SKETCHES, Algorithm, Layout, Precision, Sketch
from qpass_cli.errors import QpassError, check_choice, check_integer, check_number, one_of, spelled

if TYPE_CHECKING:
    from qpass_cli.arrays import Seed

DEFAULT_PASSES = 3
DEFAULT_OVERSAMPLE = 5
DEFAULT_MAX_RANK = 200


class MethodOptions(TypedDict, total=False):
    """The options of the method as the user gave them, before each task fills in its own defaults."""

    passes: int | None
    power: int | None
    oversample: int | None
    algorithm: Algorithm | None
    sketch: Sketch


METHOD_NAMES = tuple(MethodOptions.__annotations__)


@dataclass(frozen=True)
class Method:
    """An algorithm with its budget and its sketch, checked and with every default filled in."""

    algorithm: Algorithm
    passes: int
    oversample: int
    sketch: Sketch
    precision: Precision = "full"


@dataclass(frozen=True)
class Size:
    """How many singular triplets to find: a rank, or as many as a tolerance needs."""

    rank: int  # With a tolerance, the most that it may choose.
    tol: float | None


def choose_size(rank: int | None, tol: float | None, max_rank: int | None) -> Size:
    if (rank is None) == (tol is None):
        raise QpassError(f"{one_of('rank', 'tol')}, to say how many singular values to find")
    if rank is None:
        tol = check_number("tol", tol, below=1)
        return Size(check_integer("max_rank", DEFAULT_MAX_RANK if max_rank is None else max_rank, 1), tol)
    if max_rank is not None:
        raise QpassError(
            f"{spelled('max_rank', max_rank)} caps the search of {spelled('tol')}; "
            f"leave it out when giving {spelled('rank')}"
        )
    return Size(rank, None)


def check_rank(rank: int, rows: int, columns: int) -> int:
    """Check that a rank fits a matrix. A stream has 0 rows until they are counted."""
    matrix = f"a {rows} x {columns} matrix" if rows else f"a matrix of {columns} columns"
    return check_integer(f"the rank of {matrix}", rank, 1, min(rows or columns, columns))


def choose_layout(layout: Layout | None, rank: int | None) -> Layout:
    """Choose which matrix of an image to factor. A rank alone asks for the paper's method."""
    if layout is None:
        return "patches" if rank is None else "whole"
    return check_choice("layout", layout, LAYOUTS)


def choose_method(
    *,
    passes: int | None = None,
    power: int | None = None,
    oversample: int | None = None,
    algorithm: Algorithm | None = None,
    sketch: Sketch = "quaternion",
    default_passes: int = DEFAULT_PASSES,
    default_oversample: int = DEFAULT_OVERSAMPLE,
) -> Method:
    if power is not None:
        if passes is not None:
            raise QpassError(
                f"{spelled('passes', passes)} and {spelled('power', power)} both set the budget; give only one"
            )
        if algorithm == "fused":
            raise QpassError(
                f"{spelled('power', power)} spells the budget of subspace and krylov; give fused {spelled('passes')}"
            )
        passes = 2 * check_integer("power", power, 0) + 2
    passes = check_integer("passes", default_passes if passes is None else passes, 1)
    if algorithm is None:
        algorithm = "fused" if passes == 1 else "subspace"
    check_choice("algorithm", algorithm, ALGORITHMS)
    if passes == 1 and algorithm in ("subspace", "krylov"):
        raise QpassError(f"{algorithm} needs at least 2 passes, not 1; {spelled('algorithm', 'fused')} works in one")
    oversample = check_integer("oversample", default_oversample if oversample is None else oversample, 0)
    return Method(algorithm, passes, oversample, check_choice("sketch", sketch, SKETCHES))


def either_seed(seed: Seed, rng: Seed) -> Seed:
    """Return whichever of `seed` and `rng` was given. They are two names of one option, which is 0 by default."""
    given = [value for value in (seed, rng) if not (isinstance(value, int) and value == 0)]
    if len(given) == 2 and seed is not rng:
        raise QpassError("seed and rng are two names of one option; give only one")
    return given[0] if given else 0
