"""A turbulent flow with three components: Navier and Stokes's equations on a periodic square, by a spectral method."""

from __future__ import annotations

import numpy as np
from scipy import fft

from qpass_cli.arrays import Array, Float64

_VISCOSITY, _FORCED_WAVES = 1 / 40, 4
_STEP, _STEPS_APART, _SETTLING_SNAPSHOTS = 0.01, 20, 100


def kolmogorov_flow(side: int, count: int, seed: int) -> Float64:
    """Simulate the velocity, as (t, y, x, 3). Nothing varies along z, so the plane flow carries the third component.

    The force is sin(4 y) along x, and sin(x) along z.
    """
    ky, kx = np.meshgrid(fft.fftfreq(side, 1 / side), fft.rfftfreq(side, 1 / side), indexing="ij")
    squares, (y, x) = kx**2 + ky**2, np.indices((side, side)) * 2 * np.pi / side
    kept, decay = np.maximum(abs(kx), abs(ky)) < side / 3, np.exp(-_VISCOSITY * squares * _STEP / 2)
    force = fft.rfft2([-_FORCED_WAVES * np.cos(_FORCED_WAVES * y), np.sin(x)])

    def velocity(vorticity: Array) -> Array:
        return fft.irfft2(1j * np.stack([ky, -kx]) * vorticity / np.maximum(squares, 1))

    def change(state: Array) -> Array:
        (u, v), (across, down) = velocity(state[0]), (fft.irfft2(1j * k * state) for k in (kx, ky))
        return force - kept * fft.rfft2(u * across + v * down)

    # The vorticity and the third component.
    state, snapshots = kept * fft.rfft2(np.random.default_rng(seed).standard_normal((2, side, side))), []
    state[:, 0, 0] = 0
    for _ in range(_SETTLING_SNAPSHOTS + count):
        for _ in range(_STEPS_APART):  # The midpoint rule, with the viscous decay taken exactly.
            middle = decay * (state + _STEP / 2 * change(state))
            state = decay * (decay * state + _STEP * change(middle))
        snapshots.append(np.dstack([*velocity(state[0]), fft.irfft2(state[1])]))
    return np.array(snapshots[_SETTLING_SNAPSHOTS:])
