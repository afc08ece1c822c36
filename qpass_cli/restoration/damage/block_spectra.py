"""The DCT spectra of a sample of an image's blocks, in which noise is measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from qpass_cli.arrays import Float32, Mask
from qpass_cli.restoration.damage.noise_model import OPPONENT, RINGS, ring_of_coefficients
from qpass_cli.restoration.raster.layers import Layer
from qpass_cli.restoration.raster.palette import has_colour

# The side of a block. Larger blocks measure a level more exactly and reach lower frequencies, but fewer are flat.
_SIZE = 16
MOST_BLOCKS = 4000
_INK = 64  # A block with this much contrast on a plain background is text or a drawing.


class BlockSpectra(NamedTuple):
    blocks: Float32  # (block, row, column, RGB).
    energies: Float32  # (block, opponent colour, ring): the mean square of a coefficient. Grey has one colour.
    brightness: Float32
    clipped: Float32  # The share of each block's samples that are at black or white.

    @property
    def is_grey(self) -> bool:
        return bool(self.energies.shape[1] == 1)

    def band(self, first: int, last: int) -> Float32:
        """Return the mean energy of the rings from `first` to `last`, as (block, colour)."""
        return self.energies[..., first : last + 1].mean(axis=2)


def sample_blocks(layer: Layer, size: int, most: int, usable: Mask | None = None) -> tuple[Float32, Mask]:
    """Return blocks from an even grid, as (block, row, column, RGB), and which of them touch an area of one colour."""
    height, width = layer.shape
    if min(height, width) < size:
        return np.zeros((0, size, size, 3), np.float32), np.zeros(0, bool)
    # With an odd stride, the blocks fall at every offset from a JPEG's grid.
    stride = max(3, int(np.sqrt(height * width / most)) + 1) | 1
    rows, columns = (np.arange(0, side - size + 1, stride) for side in (height, width))
    blocks, whole = layer.windows(rows, columns, size, usable)
    runs = blocks.reshape(*whole.shape, -1)
    constant = (runs[..., 3:] == runs[..., :-3]).all(axis=2) & whole
    return blocks[whole], ndimage.maximum_filter(constant, 2 * (size // stride) + 1)[whole]


def noisy_blocks(layer: Layer, most: int = MOST_BLOCKS, usable: Mask | None = None) -> tuple[Float32, float]:
    """Return the blocks that could hold noise, and their share. Borders and painted backdrops are left out."""
    blocks, painted = sample_blocks(layer, _SIZE, most, usable)
    return blocks[~painted], 1 - float(painted.mean()) if len(painted) else 0.0


def coefficient_energies(blocks: Float32) -> Float32:
    """Return the squared DCT coefficients of the blocks, as (block, opponent colour, coefficient)."""
    colours = 3 if has_colour(blocks[::7]) else 1
    planes = np.moveaxis(blocks @ OPPONENT[:colours].T, 3, 1)
    return np.square(fft.dctn(planes, axes=(2, 3), norm="ortho")).reshape(len(blocks), colours, -1)


def block_spectra(blocks: Float32) -> BlockSpectra:
    # The first row and column are not measured: ramps, JPEG's block edges, and straight lines all fall there.
    is_measured = np.minimum(*np.divmod(np.arange(_SIZE**2), _SIZE)) > 0
    members = (np.rint(ring_of_coefficients(_SIZE))[:, None] == np.maximum(RINGS, 1)) & is_measured[:, None]
    energies = coefficient_energies(blocks) @ (members / members.sum(axis=0)).astype(np.float32)
    samples = blocks.reshape(len(blocks), -1)
    # A block in which most neighbours are exactly equal is a drawing or text, and has no noise.
    same = blocks[:, 1:] == blocks[:, :-1]
    equal = (same[..., 0] & same[..., 1] & same[..., 2]).mean(axis=(1, 2))
    energies[equal > np.where(np.ptp(samples, axis=1) > _INK, 0.4, 0.7)] = 0
    return BlockSpectra(
        blocks, energies, samples.mean(axis=1), (np.abs(np.abs(samples - 127.5) - 127.5) < 1e-3).mean(axis=1)
    )


def structure_of(blocks: Float32) -> tuple[Float32, Float32]:
    """Return two signs of texture for each block, each from 0 to 1: a direction and a tint. Noise has neither.

    The first is the coherence of the luma's structure tensor. The second is the share of chroma that follows luma.
    """
    rings = ring_of_coefficients(_SIZE).reshape(_SIZE, _SIZE).astype(np.float32)
    rings[0], rings[:, 0] = 0, 0
    spectra = fft.dctn(np.moveaxis(blocks @ OPPONENT.T, 3, 1), axes=(2, 3), norm="ortho")
    down, across = np.gradient(fft.idctn(spectra[:, 0] * (np.abs(rings - 3.5) < 2), axes=(1, 2)), axis=(1, 2))
    yy, xx, xy = (product.sum(axis=(1, 2)) for product in (down * down, across * across, down * across))
    low = (spectra * rings * (rings < 2.6)).reshape(len(blocks), 3, -1)
    energies, shared = np.square(low).sum(axis=2), np.square((low[:, :1] * low[:, 1:]).sum(axis=2)).sum(axis=1)
    return np.hypot(xx - yy, 2 * xy) / (xx + yy + 1e-9), shared / (energies[:, 0] + 1) / (
        energies[:, 1:].sum(axis=1) + 1
    )
