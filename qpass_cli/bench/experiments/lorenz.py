"""The paper's Example 5: the Lorenz signal (sigma 10, beta 8/3, rho 28, from (1, 1, 1)) as pure quaternions,
sampled N times in T = 10 to 40 seconds, delayed by one sample, with Gaussian noise of deviation 1 added to each
component. The paper leaves the matrix to a reference; here it is the N x N Toeplitz matrix of those samples. The
baselines are those of the paper's Example 4. The exact method's time is that of its singular values alone."""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import svdvals

from qpass_cli.arrays import Array
from qpass_cli.bench.measure import timed
from qpass_cli.bench.result import Plot, Result, Settings, pivot
from qpass_cli.linalg.driver import COMPILES_FROM, factorise
from qpass_cli.linalg.method import MethodOptions, choose_method
from qpass_cli.linalg.quaternion import to_complex
from qpass_cli.linalg.sources.arrays import ArraySource

_SIZES = {10: 425, 20: 957, 30: 1513, 40: 2105}
_NOISE = 1.0
_METHODS: dict[str, MethodOptions] = {
    "Alg. 2, 2 passes": {"passes": 2},
    "Alg. 2, 3 passes": {"passes": 3},
    "Alg. 1, q = 1": {"power": 1},
    "Alg. 1, q = 2": {"power": 2},
}


def _velocity(time: float, point: Array) -> tuple[float, float, float]:
    x, y, z = point
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def lorenz_matrix(duration: float, size: int, generator: np.random.Generator) -> Array:
    """Return the Toeplitz matrix whose entry (i, j) is sample size - 1 + i - j of a signal twice `duration` long."""
    times = np.arange(2 * size) * duration / size
    signal = solve_ivp(_velocity, (0, times[-1]), (1, 1, 1), t_eval=times, rtol=1e-8, atol=1e-8).y.T
    delayed = signal[:-1] + _NOISE * generator.standard_normal((2 * size - 1, 3))
    return delayed[size - 1 + np.subtract.outer(np.arange(size), np.arange(size))]


def run(settings: Settings) -> Result:
    result, generator, spectra = Result(), np.random.default_rng(settings.seed), []
    for duration, size in settings.each([(2, 60)] if settings.quick else list(_SIZES.items())):
        x = lorenz_matrix(duration, size, generator)
        # `qsvd` would widen a sketch that covers half of the matrix, and so hide the error of the paper's algorithms.
        source = ArraySource(x)
        source.compiles_from = COMPILES_FROM
        factorise(source, 1, choose_method(), settings.seed)  # Loading the kernel is no part of any method's time.
        doubled, exact_seconds = timed(svdvals, to_complex(x))
        spectrum = doubled[::2]
        spectra += [{"N": f"N = {size}", "index": i, "singular value": s} for i, s in enumerate(spectrum.tolist(), 1)]
        for rank in (10, 30) if settings.quick else (50, 100, 200, 300):
            least = float(np.linalg.norm(spectrum[rank:]) / np.linalg.norm(spectrum))
            figures = {"exact": (least, exact_seconds)}
            for method, options in _METHODS.items():
                factors, seconds = timed(factorise, source, rank, choose_method(**options), settings.seed)
                figures[method] = factors.relative_error or 0.0, seconds
            result.details += [
                {"N": size, "rank": rank, "method": method, "error": error, "seconds": seconds}
                for method, (error, seconds) in figures.items()
            ]
        rows = [row for row in result.details if row["N"] == size]
        result.tables[f"Relative Frobenius error at N = {size}"] = pivot(rows, "rank", "method", "error")
    result.tables[f"Seconds at N = {size}"] = pivot(rows, "rank", "method", "seconds")
    result.plots.append(Plot("Singular values", spectra, "index", "singular value", "N", log_y=True))
    for figure in ("error", "seconds"):
        title = f"{figure.capitalize()} against the baselines, N = {size}"
        result.plots.append(Plot(title, rows, "rank", figure, "method", log_y=True))
    return result
