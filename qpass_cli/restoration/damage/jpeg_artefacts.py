"""What a JPEG's quantisation tables say: how large its errors are, and which images it could have come from."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from qpass_cli.arrays import Array, Float32, Mask
from qpass_cli.imaging.lossy import JpegPlane
from qpass_cli.imaging.pyramid import doubled, halved
from qpass_cli.restoration.damage.noise_model import BLOCK, OPPONENT, RINGS, Noise, ring_of_coefficients

# Higher levels remove more ringing, and more texture. These give the best PSNR on crops of fourteen CID22 photos at
# qualities 10, 30 and 75.
_LUMA_LEVEL, _CHROMA_LEVEL = 1.67, 2.17
_LEVEL_EXPONENT, _SHAPE_EXPONENT = 0.65, 0.45
# How far a coefficient may move, in steps. The true one is within half a step of the stored one, and usually nearer.
_REACH = 0.33
_NOISE_REACH = 6.0  # The same for noise, in deviations. Quantising amplifies noise, so this is far more than 3.
_SATURATED = 48
# If this share of a block is clipped, its stored chroma can no longer be recovered from its pixels.
_MOSTLY_CLIPPED = 0.4

YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], np.float32)
_FROM_OPPONENT = YCBCR @ OPPONENT.T
_TO_OPPONENT = np.linalg.inv(_FROM_OPPONENT)
# Decoders enlarge chroma by linear interpolation. Averaging pairs and applying this filter recovers the stored samples.
_SHARPEN = np.sqrt(2) * (2 * np.sqrt(2) - 3) ** np.abs(np.arange(-4, 5))
_DCT = np.cos(np.pi * np.outer(np.arange(BLOCK), np.arange(BLOCK) + 0.5) / BLOCK).astype(np.float32) / 2
_DCT[0] /= np.sqrt(2)


def jpeg_noise(planes: Sequence[JpegPlane]) -> Noise:
    """The noise that a filter should assume, to remove blocks and ringing."""
    spectra = np.zeros((3, len(RINGS)))
    ring = np.rint(ring_of_coefficients(BLOCK)).astype(int)
    for index, plane in enumerate(planes):
        steps = np.bincount(ring, plane.steps.ravel()) / np.bincount(ring)
        low, reduction = plane.steps[:3, :3].mean(), np.sqrt(np.prod(plane.reduction))
        level = (_CHROMA_LEVEL if index else _LUMA_LEVEL) * low**_LEVEL_EXPONENT * low / (low + 0.5)
        spectra[index] = level * reduction * (np.interp(RINGS * reduction, RINGS, steps) / low) ** _SHAPE_EXPONENT
    return Noise(spectra)


def _mixed(matrix: Array, planes: Float32) -> Float32:
    count = len(planes)
    return (matrix[:count, :count].astype(np.float32) @ planes.reshape(count, -1)).reshape(planes.shape)


def to_ycbcr(opponent: Float32) -> Float32:
    return _mixed(_FROM_OPPONENT, opponent)


def from_ycbcr(planes: Float32) -> Float32:
    return _mixed(_TO_OPPONENT, planes)


def block_dct(plane: Array, *, inverse: bool = False) -> Array:
    """Return the DCT of each 8 x 8 block of a plane, as (block row, 8, block column, 8)."""
    matrix = _DCT.T if inverse else _DCT
    rows = len(plane) if plane.ndim == 4 else len(plane) // BLOCK
    return ((matrix @ plane.reshape(rows, BLOCK, -1)).reshape(-1, BLOCK) @ matrix.T).reshape(rows, BLOCK, -1, BLOCK)


def pair_means(plane: Float32, reduction: tuple[int, int]) -> Float32:
    return halved(plane, [axis for axis, factor in enumerate(reduction) if factor == 2])


def sharpened(samples: Float32, reduction: tuple[int, int]) -> Float32:
    for axis in np.flatnonzero(np.equal(reduction, 2)):
        samples = ndimage.convolve1d(samples, _SHARPEN, axis, mode="reflect")
    return samples


def interpolated(samples: Float32, reduction: tuple[int, int]) -> Float32:
    return doubled(samples, (len(samples) * reduction[0], samples.shape[1] * reduction[1]))


def clipped_colours(image: Float32) -> Mask:
    """The saturated pixels of an RGB image that have a channel at black or white."""
    red, green, blue = np.moveaxis(image, 2, 0)
    least, most = np.minimum(np.minimum(red, green), blue), np.maximum(np.maximum(red, green), blue)
    return ((least < 0.5) | (most > 254.5)) & (most - least > _SATURATED)


class QuantisationConstraint:
    """Projection onto the quantisation constraint set: the images that the encoder would have turned into this file."""

    def __init__(
        self, decoded: Float32, corner: tuple[int, int], planes: Sequence[JpegPlane], noise: Noise, clipped: Mask
    ) -> None:
        """Find the range that each coefficient of a tile may lie in.

        `decoded` is the tile in opponent colours, and `corner` its place in the picture. `noise` is what the picture
        had before it was encoded. `clipped` marks the colours that the decoder clipped.
        """
        self._parts = []
        deviations = np.sqrt(np.square(_FROM_OPPONENT) @ np.square(noise.deviations(BLOCK))).reshape(3, BLOCK, 1, BLOCK)
        for plane, samples, deviation in zip(planes, to_ycbcr(decoded), deviations, strict=False):
            starts = np.subtract(plane.origin, corner) % (periods := BLOCK * np.array(plane.reduction))
            stops = starts + (samples.shape - starts).clip(0) // periods * periods
            if (stops <= starts).any():
                break
            box = slice(starts[0], stops[0]), slice(starts[1], stops[1])
            reduced = pair_means(samples[box], plane.reduction)
            stored = block_dct(sharpened(reduced, plane.reduction))
            reach = _REACH * plane.steps[:, None] + _NOISE_REACH * deviation
            if plane.reduction != (1, 1) and clipped[box].any():
                # Clipping undoes some of the decoder's blur, so the truth lies between the sharpened and the plain
                # chroma.
                in_blocks = clipped[box].reshape(len(stored), periods[0], -1, periods[1])
                shares = in_blocks.mean(axis=(1, 3), dtype=np.float32, keepdims=True)
                doubt = np.minimum(shares / _MOSTLY_CLIPPED, 1) * (block_dct(reduced) - stored) / 2
                stored, reach = stored + doubt, reach + np.abs(doubt)
            self._parts.append((plane, box, stored, reach))

    def __call__(self, estimate: Float32) -> Float32:
        planes = to_ycbcr(estimate)
        for samples, (plane, box, stored, reach) in zip(planes, self._parts, strict=False):
            distance = block_dct(pair_means(samples[box], plane.reduction)) - stored
            move = np.clip(distance, -reach, reach) - distance
            change = block_dct(move, inverse=True).reshape(len(move) * BLOCK, -1)
            samples[box] += interpolated(sharpened(change, plane.reduction), plane.reduction)
        return from_ycbcr(planes)
