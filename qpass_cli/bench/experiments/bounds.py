"""The mean spectral error beside the paper's bounds on its expectation, for a target rank of 10 and oversampling 5.
As in the theorems, the error is that of the approximation of rank 15. It is divided by the 11th singular value. All
algorithms get the same sketches, so subspace and krylov agree up to 3 passes, where they are one algorithm."""

from __future__ import annotations

from itertools import product

import numpy as np

from qpass_cli.bench.result import Plot, Result, Settings, means, pivot
from qpass_cli.linalg.algorithms import BUDGETED
from qpass_cli.linalg.bounds import krylov_bound, subspace_bound
from qpass_cli.linalg.driver import qsvd
from qpass_cli.linalg.qr import qr
from qpass_cli.linalg.quaternion import conjugate_transpose, matmul, to_complex

_RANK, _OVERSAMPLE = 10, 5


def run(settings: Settings) -> Result:
    result, generator = Result(), np.random.default_rng(settings.seed)
    size, trials, most_passes = (40, 2, 4) if settings.quick else (150, 20, 8)
    index, seeds = np.arange(size), generator.integers(1 << 32, size=trials).tolist()
    for decay, spectrum in settings.each(
        [("fast decay, 0.7^i", 0.7**index), ("slow decay, 1/sqrt(i)", (1 + index) ** -0.5)]
    ):
        u, v = (qr(generator.standard_normal((size, size, 4)))[0] for _ in range(2))
        x, rows = matmul(u * spectrum[:, None], conjugate_transpose(v)), []
        for passes in range(2, most_passes + 1):
            errors: list[tuple[str, float]] = []
            for algorithm, seed in product(BUDGETED, seeds):
                factors = qsvd(x, _RANK + _OVERSAMPLE, oversample=0, algorithm=algorithm, passes=passes, rng=seed)
                errors.append((algorithm, float(np.linalg.norm(to_complex(x - factors.reconstruct()), 2))))
            for name, bound in (("subspace bound", subspace_bound), ("krylov bound", krylov_bound)):
                errors.append((name, bound(spectrum, _RANK, oversample=_OVERSAMPLE, passes=passes)))
            rows += [{"method": name, "passes": passes, "error": error / spectrum[_RANK]} for name, error in errors]
        rows = means(rows, ("method", "passes"), "error")
        result.details += [{"decay": decay, **row} for row in rows]
        result.tables[decay.capitalize()] = pivot(rows, "passes", "method", "error")
        result.plots.append(Plot(decay.capitalize(), rows, "passes", "error", "method", log_y=True))
    return result
