"""A blurred plane explained as a few sharp edges under a kernel: the L0 prior of Xu, Zheng and Jia (2013)."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.restoration.deblurring import fourier, loops
from qpass_cli.restoration.deblurring.psf import POINT, pruned

# The plane is scaled to this root mean square gradient, so that the prices of edges hold for any contrast and size.
_CONTRAST = 0.05
# The price of an edge follows the local contrast, down to this share of the mean, so that dim parts have a say too.
_LEAST_PRICE = np.float32(0.5)
_LAST_COUPLING, _COUPLING_GROWTH = 1.0, 2.5
_RIDGE = 3.0
_KERNEL_STEPS = 20
_JUDGING_PRICE = 1e-3


class Stage(NamedTuple):
    """How the kernel is fitted at one scale."""

    prices: tuple[float, float]  # Of an edge. It falls, so that the strongest edges lead and the weaker ones refine.
    floor: float  # Weights under this share of the largest are dropped as noise.
    emphasis: float = 0  # On fine detail, as a power of the squared frequency.
    smoothness: float = 0  # The price of a rough kernel. Edges that were fitted to texture make it grainy.


class EdgeModel:
    """Alternates between the sharp edges that a kernel implies, and the kernel that those edges imply."""

    def __init__(self, light: Float32, usable: Mask, size: int) -> None:
        """`usable` marks the pixels that follow the model, which clipped ones do not. `size` is the kernel's side."""
        height, width = light.shape
        plane = fourier.extended(light - light.mean(), size + 8)
        slopes = fourier.gradients(plane)
        self._usable = fourier.zero_extended(ndimage.minimum_filter(usable, 3)[:-1, :-1], plane.shape)
        energy = np.square(slopes).sum(axis=0)
        mean_energy = float((energy * self._usable).mean()) * plane.size / light.size + 1e-12
        gain = np.float32(_CONTRAST / mean_energy**0.5)
        local = ndimage.uniform_filter(energy[: height - 1, : width - 1], max(2 * size, 15))
        padding = [(0, whole - part) for whole, part in zip(plane.shape, local.shape, strict=True)]
        self._prices = np.pad(local / (local.mean() + 1e-12) + _LEAST_PRICE, padding, "edge")
        self._plane, self._slopes = plane * gain, slopes * gain
        self._spectrum, self._laplacian = fft.rfft2(self._plane), fourier.laplacian_spectrum(plane.shape)

    def improved(self, psf: Float32, price: float, stage: Stage) -> Float32:
        """Return a better kernel of the same size."""
        shape, radius = self._plane.shape, len(psf) // 2
        transfer = fourier.transfer_function(psf, shape)
        edges = fft.rfft2(self._edges(transfer, price))
        # Where the plane is unknown or clipped, it is taken to be what the present kernel predicts.
        misfit = fft.rfft2(self._usable * (self._slopes - fft.irfft2(edges * transfer, shape)))
        emphasis = (self._laplacian + np.float32(0.05)) ** np.float32(stage.emphasis)
        power = (edges.real**2 + edges.imag**2).sum(axis=0) * emphasis
        target = power * transfer + (edges.conj() * misfit).sum(axis=0) * emphasis
        power += np.float32(_RIDGE) + stage.smoothness * power.mean() * self._laplacian
        weights = _nonnegative_solution(
            fourier.around_origin(power, shape, 2 * radius), fourier.around_origin(target, shape, radius), psf
        )
        return pruned(weights, stage.floor) if weights.any() else psf

    def relative_cost(self, psf: Float32) -> float:
        """Return the cost of explaining the plane with this kernel, over the cost of taking it for sharp."""
        return (self._cost(psf) + 1e-9) / (self._sharp_cost + 1e-9)

    @cached_property
    def _sharp_cost(self) -> float:
        return self._cost(POINT)

    def _cost(self, psf: Float32) -> float:
        """Return what it costs to explain the plane with this kernel: the misfit, and the edges' price."""
        transfer = fourier.transfer_function(psf, self._plane.shape)
        edges = self._edges(transfer, _JUDGING_PRICE)
        misfit = np.square(self._slopes - fft.irfft2(fft.rfft2(edges) * transfer, self._plane.shape)).sum(axis=0)
        costs = (misfit / self._prices + np.float32(_JUDGING_PRICE) * edges.any(axis=0)) * self._usable
        return float(costs.sum())

    def _edges(self, transfer: Array, price: float) -> Float32:
        """Return the sparse gradients of the sharp plane, found by half-quadratic splitting."""
        plane, data, power = self._plane, transfer.conj() * self._spectrum, transfer.real**2 + transfer.imag**2
        edges, divergence = np.empty_like(self._slopes), np.empty_like(plane)
        coupling = 4 * price
        while True:
            loops.strong_edges(plane, self._prices, price / coupling, edges, divergence)
            if coupling * _COUPLING_GROWTH >= _LAST_COUPLING:
                return edges
            spectrum = fft.rfft2(divergence)
            spectrum *= np.float32(coupling)
            spectrum += data
            spectrum *= np.reciprocal(power + np.float32(coupling) * self._laplacian)
            plane = fft.irfft2(spectrum, plane.shape, overwrite_x=True)
            coupling *= _COUPLING_GROWTH


def _nonnegative_solution(gram: Float32, target: Float32, start: Float32) -> Float32:
    """Solve `gram * psf = target`, a convolution, by accelerated projected gradients (FISTA)."""
    size, period = len(start), len(gram)
    spectrum = fourier.transfer_function(gram, gram.shape).real
    step = 1 / spectrum.max()
    # A kernel is so small that a product with the Fourier matrix takes less time than a call of the FFT.
    waves = fft.fft(np.eye(period, size, dtype=np.float32), axis=0)
    across, back = waves[:size].T.copy(), waves.conj().T / np.float32(period**2)
    back_across = waves[:size].conj()
    back_across[1:] *= 2  # For the frequencies that a real transform leaves out.
    psf = ahead = start
    for index in range(_KERNEL_STEPS):
        product = (back @ (waves @ (ahead @ across) * spectrum) @ back_across).real
        psf, previous = np.maximum(ahead + step * (target - product), 0), psf
        ahead = psf + np.float32(index / (index + 3)) * (psf - previous)
    return psf
