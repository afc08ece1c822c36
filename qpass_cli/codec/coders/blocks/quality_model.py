"""Choosing the step for a quality without trial encodings, by a model of the SSIMULACRA2 score of each step."""

from __future__ import annotations

import numpy as np

from qpass_cli.arrays import Float64, Mask
from qpass_cli.codec.coders.blocks.constants import UNIT, XYB_UNIT
from qpass_cli.codec.coders.blocks.masking import sensitivity
from qpass_cli.codec.coders.blocks.stream import Settings
from qpass_cli.codec.coders.blocks.tuning import MASKING_EXPONENT
from qpass_cli.codec.transform.dct import both_sides, dct_matrix
from qpass_cli.codec.transform.lapping import TILE
from qpass_cli.codec.transform.planes import Planes

_SIDE = 16
_MOST_BLOCKS = 800
_STEPS = np.geomspace(0.125, 32, 7)
_DISTANCES = np.hypot(*np.ogrid[:_SIDE, :_SIDE]).ravel() * 8 / _SIDE
# The frequencies that are left at each of the metric's first scales.
_SCALES = np.array([limit > _DISTANCES for limit in (0.8, 2, 4, 99)], np.float32).T / _SIDE**2
_STABILISER = 0.0009 * XYB_UNIT**2
# A weight for each kind of term, channel and scale. tools/fit_quality_model.py fitted them on the 48 CID22 images.
WEIGHTS = np.array([
    [[70.79, 383.0, 0, 20.75], [0, 0, 0, 5.036], [0, 0, 0, 0]],
    [[97.15, 0, 0, 43.68], [0, 0, 0, 15.14], [11.66, 0, 21.89, 1.19]],
    [[0, 0, 26.33, 26.34], [205.0, 0, 0.6497, 0], [0, 0, 0, 0]],
]).ravel()  # fmt: skip


class Sample:
    """Blocks from all over a picture."""

    def __init__(self, planes: Planes, visible: Mask | None) -> None:
        tops = range(0, planes.height, TILE)
        if visible is None or not visible.any():
            visible = np.broadcast_to(True, planes.colour.shape[:2])
        shown_tops, energies, scales = [top for top in tops if visible[top : top + TILE].any()], [], []
        for top in shown_tops[:: -(-len(shown_tops) // 16)]:
            rows = planes.plain(slice(top, top + TILE))
            padded = np.pad(visible[top : top + TILE], (0, TILE))[:TILE, : rows.shape[2]]
            shown = padded.reshape(2, _SIDE, -1, _SIDE).any(axis=(1, 3))
            spectra = both_sides(rows, dct_matrix(_SIDE)).reshape(len(rows), 2, _SIDE, -1, _SIDE).swapaxes(2, 3)
            energies.append(np.square(spectra[:, shown]).clip(1e-8).reshape(len(rows), -1, _SIDE**2))
            means = sensitivity(rows[0], None).reshape(2, _SIDE // UNIT, -1, _SIDE // UNIT).mean(axis=(1, 3))
            scales.append(means[shown] ** -MASKING_EXPONENT)
        skip = -(-sum(map(len, scales)) // _MOST_BLOCKS)
        self._energies, self._scales = np.concatenate(energies, axis=1)[:, ::skip], np.concatenate(scales)[::skip]

    def terms(self, settings: Settings) -> Float64:
        """Return the model's terms: the errors relative to the local variance in two norms, and the plain errors."""
        tilted = (settings.step * (1 + np.outer(settings.tilts / 64, _DISTANCES))).astype(np.float32)
        noise = np.square(tilted[:, None] * self._scales[:, None]) / 2
        errors = (self._energies * noise / (self._energies + noise)) @ _SCALES
        masked = errors / (2 * self._energies[..., 1:] @ _SCALES[1:] + _STABILISER)
        terms = [
            masked.mean(axis=1),
            np.square(np.square(masked, dtype=np.float64)).mean(axis=1) ** 0.25,
            np.sqrt(errors).mean(axis=1) / XYB_UNIT,
        ]
        return np.pad(terms, ((0, 0), (0, 3 - len(errors)), (0, 0))).ravel()


def distortion_of(score: float) -> float:
    """Return the distortion that gives this SSIMULACRA2 score, by inverting the metric's last step."""
    return ((100 - score) / 10) ** (1 / 0.6276)


def step_for(quality: float, sample: Sample, settings: Settings) -> float:
    predicted = np.maximum.accumulate([sample.terms(settings._replace(step=step)) @ WEIGHTS for step in _STEPS])
    # A plain picture scores well at any step, so the step is capped before it would ruin one.
    coarsest = 1.2 + (100 - quality) / 4
    step = np.exp(np.interp(np.log(distortion_of(quality)), np.log(predicted + 1e-9), np.log(_STEPS)))
    return float(np.float32(min(step, coarsest)))
