"""Finding a JPEG's blocks and quantisation tables in its pixels, after it was saved again in some other way."""

from __future__ import annotations

import io
from functools import cache
from itertools import product

import numpy as np
from PIL import Image

from qpass_cli.arrays import Float32
from qpass_cli.imaging.files.jpeg import still as jpeg
from qpass_cli.imaging.limits import NO_LIMITS
from qpass_cli.imaging.lossy import JpegPlane
from qpass_cli.restoration.damage.jpeg_artefacts import YCBCR, block_dct, pair_means, sharpened
from qpass_cli.restoration.damage.noise_model import BLOCK
from qpass_cli.restoration.raster.layers import Layer

# Windows hold a block of halved chroma at any offset, with room for the sharpening filter.
_WINDOW, _PITCH, _MARGIN = 48, 16, 8
_MOST_WINDOWS = 600
_STEPS = np.arange(3, 256, dtype=np.float32)[:, None]
_OUTLIERS = 0.15
# The log-likelihood ratio at which a step is believed, and how many believed steps show that there is a table.
_EVIDENCE = 10
_LEAST_LUMA_STEPS = 3
# Each kind of chroma subsampling, with a prior that favours the common kinds.
_REDUCTIONS = {(2, 2): 30, (1, 1): 10, (1, 2): 0, (2, 1): 0}


def find_jpeg_planes(layer: Layer, blur: float = 0.6) -> tuple[JpegPlane, ...]:
    """Recover the quantisation of each plane from the pixels. Nothing is found if the image has since been resized.

    `blur` is how far later changes may have moved a coefficient.
    """
    rows, columns = (np.arange(0, side - _WINDOW + 1, _PITCH) for side in layer.shape)
    if not len(rows) or not len(columns):
        return ()
    skip = int(np.ceil(np.sqrt(len(rows) * len(columns) / _MOST_WINDOWS)))
    windows, _ = layer.windows(rows[::skip], columns[::skip], _WINDOW)
    luma, *chromas = np.moveaxis(windows.reshape(-1, _WINDOW, _WINDOW, 3) @ YCBCR.T, 3, 0)
    luma -= 128
    if _is_drawn(luma):
        return ()
    # Only on the true grid are most coefficients zero.
    origin = max(product(range(BLOCK), repeat=2), key=lambda at: np.sum(np.abs(_blocks(luma, at, 2)) < blur))
    steps, evidence = _steps(_blocks(luma, origin, 4), blur)
    if np.count_nonzero(evidence) < _LEAST_LUMA_STEPS:
        return ()
    standard = _standard_tables()
    scale = np.median((steps / standard[0])[evidence > 0])

    def table(steps: Float32, evidence: Float32, index: int) -> Float32:
        """Complete a table. A step that zeroed every coefficient left no trace, and comes from the standard table."""
        return np.where(evidence > 0, steps, (scale * standard[index]).clip(1, 255)).reshape(BLOCK, BLOCK)

    luma_plane, both = JpegPlane(table(steps, evidence, 0), (1, 1), (origin[0], origin[1])), np.concatenate(chromas)
    if np.abs(both).max() < 1:
        return (luma_plane,)
    candidates = []
    for reduction, prior in _REDUCTIONS.items():
        corners = product(*(range(at, BLOCK * factor, BLOCK) for at, factor in zip(origin, reduction, strict=True)))
        by_corner = {(top, left): _chroma_blocks(both, (top, left), reduction) for top, left in corners}
        corner = min(by_corner, key=lambda at: np.sqrt(np.abs(by_corner[at][:, 1:])).sum())
        steps, evidence = _steps(by_corner[corner], blur)
        candidates.append((evidence.sum() + prior, JpegPlane(table(steps, evidence, 1), reduction, corner)))
    chroma_plane = max(candidates, key=lambda candidate: candidate[0])[1]
    return luma_plane, chroma_plane, chroma_plane


def _is_drawn(luma: Float32) -> bool:
    """Whether the windows show a drawing, whose exact edges also give coefficients on a lattice.

    A JPEG's edges ring.
    """
    tiles = np.sort(luma.reshape(-1, BLOCK, _WINDOW // BLOCK, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK**2))
    # Clipping flattens the ringing, but not within the edge itself.
    shades = np.count_nonzero(np.diff(tiles[tiles[:, -1] - tiles[:, 0] > 48]), axis=1) + 1
    return len(shades) > 0 and bool(np.median(shades) <= BLOCK)


def _blocks(windows: Float32, corner: tuple[int, ...], count: int) -> Float32:
    """Return the DCT coefficients of `count` x `count` blocks in each window, as (block, 64)."""
    (top, left), side = corner, count * BLOCK
    return block_dct(windows[:, top : top + side, left : left + side].reshape(-1, side)).swapaxes(1, 2).reshape(-1, 64)


def _chroma_blocks(windows: Float32, corner: tuple[int, int], reduction: tuple[int, int]) -> Float32:
    starts = [(at - _MARGIN) % _PITCH for at in corner]
    part = np.moveaxis(windows[:, starts[0] :, starts[1] :][:, : 2 * _PITCH, : 2 * _PITCH], 0, 2)
    samples = np.moveaxis(sharpened(pair_means(part, reduction), reduction), 2, 0)
    return _blocks(samples, (_MARGIN // reduction[0], _MARGIN // reduction[1]), 1)


def _steps(blocks: Float32, blur: float) -> tuple[Float32, Float32]:
    """Return the likeliest quantisation step of each coefficient, and the evidence for it, which is 0 if too weak."""
    # Windows overlap and drawings repeat themselves, so equal blocks are counted once.
    blocks = blocks[np.unique(np.abs(blocks).sum(axis=1).round(2), return_index=True)[1]]
    steps, evidence = np.ones((2, BLOCK**2), np.float32) * np.array([[1], [0]], np.float32)
    for index, column in enumerate(np.abs(blocks.T)):
        # Equal values fit any lattice that passes through them, so they count by the root of their number.
        values, counts = np.unique(np.rint(column[column > 4 * blur] * 4) / 4, return_counts=True)
        misses = values - np.maximum(np.rint(values / _STEPS), 1) * _STEPS
        density = np.exp(-0.5 * np.square(misses / blur).clip(0, 60)) / (blur * np.sqrt(2 * np.pi))
        ratios = np.log((1 - _OUTLIERS) * density * _STEPS + _OUTLIERS) @ np.sqrt(counts)
        if ratios.max() <= _EVIDENCE:
            continue
        step = _STEPS[ratios.argmax(), 0]
        # The tail of faint noise also lies near the least step, but it has no gap between that and zero.
        at_half, at_step = (np.count_nonzero(np.abs(column - at) < blur / 2) for at in (step / 2, step))
        if at_half <= at_step:
            steps[index], evidence[index] = step, ratios.max()
    return steps, evidence


@cache
def _standard_tables() -> Float32:
    """Return the tables of the JPEG standard's Annex K, which libjpeg writes at quality 50."""
    Image.new("RGB", (BLOCK, BLOCK)).save(stream := io.BytesIO(), "JPEG", quality=50)
    lossy = jpeg.read(stream.getvalue(), NO_LIMITS).lossy
    assert lossy is not None
    return np.array([plane.steps.ravel() for plane in lossy.planes[:2]])
