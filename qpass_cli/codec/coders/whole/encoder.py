"""The whole-image encoder: factor once, then choose how finely to quantise.

Both factors are scaled by the singular values. An error in any entry of either then costs the image
the same, so one step serves them all.
"""

from __future__ import annotations

import math

import numpy as np

from qpass_cli.arrays import Array
from qpass_cli.codec.coders.whole import decoder, stream
from qpass_cli.codec.coders.whole.cosine import dct
from qpass_cli.codec.rate.search import search
from qpass_cli.codec.rate.target import Encoded, Target
from qpass_cli.codec.request import Compression
from qpass_cli.errors import notify
from qpass_cli.imaging.metrics import peak_value, squared_error
from qpass_cli.linalg.driver import factorise
from qpass_cli.linalg.exact import Triplet
from qpass_cli.linalg.factors import Factors
from qpass_cli.linalg.quaternion import flatten
from qpass_cli.linalg.sources.arrays import ArraySource

_ALLOWED_LOSS_DB = 0.1
_STEP_RANGE = (2.0**-16, 2.0**26)
_LARGEST_VALUE = 2**29
# A vector whose entries are typically under this share of the step is not worth its bits.
_WORTHWHILE_SIZE = 0.4


def encode(colour: Array, target: Target | None, request: Compression) -> Encoded:
    """Encode the factors to meet the target, or without one, at the request's rank."""
    (height, width, _), rank = colour.shape, request.rank
    if target is not None:
        rank = _rank_to_factor(colour, target)
    elif rank is None or rank > min(height, width):
        notify(f"rank {rank} is above the size of a {width} x {height} image; using {min(height, width)}")
        rank = min(height, width)
    source = ArraySource(np.broadcast_to(colour, (height, width, 3)), dtype=decoder.precision(colour.dtype))
    factors = factorise(source, rank, request.method, request.seed)
    triplet = (factors.u, factors.s, factors.v) if colour.shape[2] == 3 else _real_triplet(factors)
    trials = _Trials(colour, triplet)
    rank, step = (rank, trials.transparent_step()) if target is None else trials.meet(target)
    quantised = trials.quantise(rank, step)
    return Encoded("whole", stream.pack(quantised), trials.decode(rank, step), rank, factors.passes)


def _real_triplet(factors: Factors) -> Triplet:
    """Return the best real factors of one channel of the product, since grey needs no quaternions."""
    left, left_r = np.linalg.qr(flatten(factors.u * factors.s[:, None]).astype(np.float64))
    right, right_r = np.linalg.qr(decoder.imaginary_operand(factors.v.astype(np.float64))[:, ::3].T)
    small_u, s, small_vt = np.linalg.svd(left_r @ right_r.T)
    rank = factors.rank
    return (left @ small_u[:, :rank])[..., None], s[:rank], (right @ small_vt[:rank].T)[..., None]


def _rank_to_factor(colour: Array, target: Target) -> int:
    """A rank that is enough for the target, so that one factorisation within the pass budget serves."""
    height, width, channels = colour.shape
    if target.size is not None:
        # A vector that is kept takes at least a quarter of a bit for each entry.
        enough = 8 * target.size * 4 // ((height + width) * (channels + channels // 3))
    else:
        # Keeping k frequencies of the shorter lines is itself an approximation of rank k.
        lines = colour if width <= height else colour.swapaxes(0, 1)
        energy = np.square(dct(lines[:: max(1, len(lines) // 128)].swapaxes(1, 2))).mean(axis=(0, 1))
        allowed = peak_value(colour.dtype) ** 2 * 10 ** (-(target.psnr or 0) / 10) * len(energy)
        enough = int(np.count_nonzero(np.cumsum(np.sort(energy)) > allowed / 2))
    return min(enough + 8, height, width)


class _Trials:
    def __init__(self, colour: Array, triplet: Triplet) -> None:
        self._colour = colour
        self._u, s, self._v = triplet
        self._s = s.astype(np.float64)
        self._spectra = [dct(side.transpose(1, 2, 0)) for side in (self._u, self._v)]
        self._pixels = np.empty_like(colour, order="C")
        self._painted: tuple[int, float] | None = None

    def quantise(self, rank: int, step: float) -> stream.Quantised:
        scales = np.minimum(self._s[:rank] / step, _LARGEST_VALUE)
        left, right = (np.rint(side[:rank] * scales[:, None, None]).astype(np.int32) for side in self._spectra)
        # At a scale under one half every entry is zero, and the weight does not matter.
        weights = self._s[:rank] / np.maximum(scales, 0.5) ** 2
        return stream.Quantised(weights.astype(np.float32), left, right)

    def decode(self, rank: int, step: float) -> Array:
        if self._painted != (rank, step):
            factors = self.quantise(rank, step)
            decoder.paint_quantised(self._pixels, stream.split(factors), len(factors.weights))
            self._painted = rank, step
        return self._pixels

    def transparent_step(self) -> float:
        """A step that loses at most 0.1 dB against the unquantised factors, checked by decoding."""
        decoder.paint(self._pixels, self._u * self._s[:, None], self._v)
        unquantised = squared_error(self._colour, self._pixels)
        allowed = unquantised * (10 ** (_ALLOWED_LOSS_DB / 10) - 1)
        # Each stored value adds step^2 / 12, of which the unused real part of the product takes a quarter.
        values = (self._u.size + self._v.size) * (0.75 if self._u.shape[2] == 4 else 1)
        # Noise far under half a level mostly rounds away, even where no loss is allowed.
        step = math.sqrt(12 * max(0.9 * allowed, 0.006 * self._colour.size) / values)
        while step > _STEP_RANGE[0]:
            if squared_error(self._colour, self.decode(len(self._s), step)) - unquantised <= allowed:
                break
            step *= 0.85 if allowed > 0.006 * self._colour.size else 0.5
        return step

    def meet(self, target: Target) -> tuple[int, float]:
        """The rank and step for a target. The step sets the rank, and is then refined with the rank held."""
        sizes = self._s / math.sqrt(max(len(self._u), len(self._v)) * self._u.shape[2])

        def rank_at(step: float) -> int:
            return max(1, int(np.count_nonzero(sizes > _WORTHWHILE_SIZE * step)))

        def measure(rank: int, step: float) -> float:
            if target.size is not None:
                return len(stream.pack(self.quantise(rank, step)))
            return target.psnr_of(self._colour, self.decode(rank, step))

        guess = float(np.clip(sizes[len(sizes) // 2] / _WORTHWHILE_SIZE, *_STEP_RANGE))
        step = search(lambda step: measure(rank_at(step), step), target, guess, _STEP_RANGE)
        rank = rank_at(step)
        return rank, search(lambda step: measure(rank, step), target, step, _STEP_RANGE)
