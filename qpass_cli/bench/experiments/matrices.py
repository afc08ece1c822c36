"""Real, complex and sparse matrices at rank 30, beside scikit-learn's and fbpca's randomized SVD with the same passes
and the same width of sketch. Then a file of ten times the memory allowed, beside Dask's `svd_compressed` with the same
allowance. Rivals take turns. The ratio is that of the best times, against the quicker peer."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy import sparse

from qpass_cli.arrays import Array
from qpass_cli.bench import peers
from qpass_cli.bench.measure import ratios, take_turns
from qpass_cli.bench.result import Result, Row, Settings
from qpass_cli.imaging.matrices import open_matrix
from qpass_cli.linalg.driver import svd
from qpass_cli.linalg.sources.files import open_as_dask_array

_RANK, _OVERSAMPLE, _TRUE_RANK = 30, 10, 200
# Each gives the singular values that it found.
Rivals = dict[str, Callable[[], Array]]


def _decaying(rows: int, columns: int, generator: np.random.Generator) -> Array:
    """Return a matrix whose singular values fall as 1 / i."""
    left = generator.standard_normal((rows, _TRUE_RANK)) / np.arange(1, _TRUE_RANK + 1)
    return left @ generator.standard_normal((_TRUE_RANK, columns))


def _scattered(rows: int, columns: int, generator: np.random.Generator) -> sparse.csr_array:
    """Return a sparse matrix with about 20 entries in each row."""
    places = generator.integers(0, (rows, columns), (20 * rows, 2)).T
    return sparse.csr_array((generator.random(20 * rows), tuple(places)), (rows, columns))


def run(settings: Settings) -> Result:
    result, generator, shrink = Result(), np.random.default_rng(settings.seed), 20 if settings.quick else 1
    rows, columns = 10_000 // shrink, 4000 // shrink
    cases: dict[str, Callable[[], Any]] = {
        "real": lambda: _decaying(rows, columns, generator),
        "complex": lambda: _decaying(rows // 2, 2 * columns, generator).view(np.complex128),
        "sparse": lambda: _scattered(10 * rows, 5 * columns, generator),
    }
    for kind, make in settings.each(list(cases.items())):
        x = make()
        for passes in (2, 4):
            ours = partial(svd, x, _RANK, passes=passes, oversample=_OVERSAMPLE, rng=settings.seed)
            result.details.append(_contest(kind, x.shape, passes, ours, _in_memory(x, passes, result), settings))
    result.details.append(_larger_than_memory(10 * rows, columns // 2, generator, settings, result))
    result.tables["Time and accuracy"] = result.details
    return result


def _in_memory(x: Any, passes: int, result: Result) -> Rivals:
    rivals: Rivals = {}
    rounds = passes // 2 - 1
    # The public function of scikit-learn refuses complex numbers.
    if x.dtype.kind != "c" and (extmath := peers.optional("sklearn.utils.extmath", "scikit-learn", result)):
        options = {"n_oversamples": _OVERSAMPLE, "n_iter": rounds, "flip_sign": False, "random_state": 0}
        rivals["scikit-learn"] = lambda: extmath.randomized_svd(x, _RANK, **options)[1]
    if fbpca := peers.optional("fbpca", "fbpca", result):
        rivals["fbpca"] = lambda: fbpca.pca(x, _RANK, raw=True, n_iter=rounds, l=_RANK + _OVERSAMPLE)[1]
    return rivals


def _larger_than_memory(
    rows: int, columns: int, generator: np.random.Generator, settings: Settings, result: Result
) -> Row:
    with TemporaryDirectory() as folder:
        np.save(path := Path(folder, "x.npy"), _decaying(rows, columns, generator))
        memory, rivals = path.stat().st_size // 10, Rivals()
        if dask := peers.optional("dask.array", "Dask", result, "cluster"):

            def compressed() -> Array:
                # Computing after each product lets Dask drop the blocks, which it would otherwise all keep.
                options = {"n_power_iter": 1, "n_oversamples": _OVERSAMPLE, "compute": True, "seed": settings.seed}
                factors = dask.linalg.svd_compressed(open_as_dask_array(path, memory=memory), _RANK, **options)
                return dask.compute(*factors)[1]

            rivals["Dask"] = compressed
        ours = partial(
            svd, open_matrix(path, memory=memory), _RANK, passes=4, oversample=_OVERSAMPLE, rng=settings.seed
        )
        return _contest("real, on disk", (rows, columns), 4, ours, rivals, settings)


def _contest(
    kind: str, shape: tuple[int, int], passes: int, ours: Callable[[], Any], rivals: Rivals, settings: Settings
) -> Row:
    """Time all, after one run of each that gives its singular values. Larger ones mean a smaller error."""
    found = {name: np.linalg.norm(rival()) for name, rival in rivals.items()}
    own, rounds = np.linalg.norm(ours().s), 1 if settings.quick else 5
    times = take_turns({"qpass": ours, **rivals}, rounds, rest=0.25 * (rounds > 1))
    row: Row = {"matrix": f"{kind}, {shape[0]} x {shape[1]}", "passes": passes, "seconds": min(times["qpass"])}
    if not rivals:
        return row
    quicker = min(rivals, key=lambda name: min(times[name]))
    row |= {"quicker peer": quicker, **ratios(times["qpass"], times[quicker])}
    return row | {"norm captured, % of the peer's": float(100 * own / found[quicker])}
