"""The paper's Example 5: the Lorenz signal (sigma 10, beta 8/3, rho 28, from (1, 1, 1)) as pure quaternions,
sampled N times in T = 10 to 40 seconds, delayed by one sample, with Gaussian noise of deviation 1 added to each
component. The paper leaves the matrix to a reference; here it is the N x N Toeplitz matrix of those samples."""

from __future__ import annotations

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import svdvals

from qpass_cli.arrays import Array
from qpass_cli.bench.measure import timed
from qpass_cli.bench.result import Plot, Result, Settings
from qpass_cli.linalg.driver import qsvd
from qpass_cli.linalg.quaternion import to_complex

_SIZES = {10: 425, 20: 957, 30: 1513, 40: 2105}
_NOISE = 1.0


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
    for duration, size in settings.each([(3, 130)] if settings.quick else list(_SIZES.items())):
        x = lorenz_matrix(duration, size, generator)
        spectrum = svdvals(to_complex(x))[::2]
        spectra += [{"N": f"N = {size}", "index": i, "singular value": s} for i, s in enumerate(spectrum.tolist(), 1)]
        for rank in (rank for rank in (50, 100, 200, 300) if rank < size):
            row = {"N": size, "rank": rank, "exact": float(np.linalg.norm(spectrum[rank:]) / np.linalg.norm(spectrum))}
            for passes in (2, 3, 4):
                factors, seconds = timed(qsvd, x, rank, passes=passes, rng=generator)
                row[f"{passes} passes"] = factors.relative_error or 0.0
                result.details.append(
                    {"N": size, "rank": rank, "passes": passes, "error": factors.relative_error, "seconds": seconds}
                )
            result.tables.setdefault("Relative Frobenius error of Algorithm 2", []).append(row)
    result.plots.append(Plot("Singular values", spectra, "index", "singular value", "N", log_y=True))
    three = [row | {"N": f"N = {row['N']}"} for row in result.details if row["passes"] == 3]
    result.plots += [Plot(f"{y.capitalize()} with 3 passes", three, "rank", y, "N") for y in ("error", "seconds")]
    return result
