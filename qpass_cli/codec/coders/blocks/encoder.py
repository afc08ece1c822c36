"""The block encoder: split the tiles near one step, and try steps until the target is met."""

from __future__ import annotations

import math

import numpy as np

from qpass_cli.arrays import Array, Float32, Mask, UInt8
from qpass_cli.codec.coders.blocks import decoder, stream
from qpass_cli.codec.coders.blocks.constants import LARGEST_STRIP, STEP_RANGE
from qpass_cli.codec.coders.blocks.masking import block_scales, sensitivity
from qpass_cli.codec.coders.blocks.partition import code_partition
from qpass_cli.codec.coders.blocks.partition_search import choose_partition
from qpass_cli.codec.coders.blocks.quality_model import Sample, step_for
from qpass_cli.codec.coders.blocks.stream import Settings
from qpass_cli.codec.coders.blocks.strip import code_blocks, new_choices
from qpass_cli.codec.coders.blocks.transform import forward_transform
from qpass_cli.codec.coders.blocks.tuning import COARSEST_DEFAULT_STEP, DC_STEP, FOR_EYE, FOR_PSNR, PARTITION_LASTS
from qpass_cli.codec.coders.blocks.xyb import XybPlanes
from qpass_cli.codec.container.fields import join_fields
from qpass_cli.codec.entropy.binary_coder import new_writer, written
from qpass_cli.codec.rate.search import initial_step, search
from qpass_cli.codec.rate.target import Encoded, Target
from qpass_cli.codec.request import Compression
from qpass_cli.codec.transform.lapping import TILE
from qpass_cli.codec.transform.planes import Planes
from qpass_cli.codec.transform.square_blocks import BLOCK_16, analyse
from qpass_cli.imaging.metrics import peak_value
from qpass_cli.runtime.progress import Progress
from qpass_cli.runtime.threads import thread_map

_STRIP_PIXELS = 1 << 19
# From this size on, a second strip lets a second core work, and costs about 1 % of the bytes.
_TWO_STRIPS = 200_000
_USUAL_TRIALS = 3
_CLOSE_ENOUGH_DB = 0.4  # The tolerance of a search for a quality. More saves trials, and costs bytes.


def encode(colour: Array, target: Target, request: Compression) -> Encoded:
    def report(trials_done: float) -> None:
        if request.progress:
            request.progress(min(trials_done / (_USUAL_TRIALS if target.psnr or target.size else 1), 1) * 0.8)

    trials = Trials(colour, target.visible, for_eye=request.for_eye, progress=report)
    if target.quality is None:
        step = _searched_step(trials, target, STEP_RANGE[1])
    elif target.psnr is None:
        step = step_for(target.quality, Sample(trials.planes, target.visible), trials.settings)
        if target.exposure:  # The model does not allow for a tone curve, so its step only starts a search.
            guess = max(step * 10 ** (-target.exposure.headroom_db / 20), STEP_RANGE[0])
            step = _measured_step(trials, target, guess, coarsest=step)
        elif target.visible is not None:  # The model does not allow for hidden pixels either.
            step = _measured_step(trials, target, step, coarsest=step)
    else:
        step = _default_step(trials, target, target.psnr)
    return Encoded("blocks", trials.encode(step), trials.decode(step))


def _searched_step(trials: Trials, target: Target, coarsest: float) -> float:
    """Search for the step that meets a size or a PSNR."""
    colour, limits = trials.planes.colour, (STEP_RANGE[0], coarsest)
    guess = initial_step(analyse(trials.planes.sample()[0], BLOCK_16), colour, target, STEP_RANGE)
    guess = float(np.clip(guess * trials.tuning.step_ratio, *limits))
    if target.size is not None:
        return search(lambda step: len(trials.encode(step)), target, guess, limits)
    return search(lambda step: target.psnr_of(colour, trials.decode(step)), target, guess, limits)


def _default_step(trials: Trials, target: Target, psnr: float) -> float:
    """Return the step for the default PSNR, made finer if it is very coarse or falls short of the default quality."""
    allowed_error = peak_value(trials.planes.colour.dtype) * 10 ** (-psnr / 20)
    step = _searched_step(trials, target, max(COARSEST_DEFAULT_STEP * allowed_error, STEP_RANGE[0]))
    return _measured_step(trials, target, step, coarsest=step)


def _measured_step(trials: Trials, target: Target, guess: float, coarsest: float) -> float:
    """Search for the step whose decoded picture reaches the quality, and the PSNR if there is one."""

    def least_margin(step: float) -> float:
        colour, decoded = trials.planes.colour, trials.decode(step)
        return min(target.margin(target.psnr_of(colour, decoded)), target.quality_margin(colour, decoded))

    return search(least_margin, Target(psnr=0), guess, (STEP_RANGE[0], coarsest), _CLOSE_ENOUGH_DB)


class Trials:
    """Trial encodings of one picture. Each transforms it again, which is a small cost and saves memory."""

    def __init__(self, colour: Array, visible: Mask | None, *, for_eye: bool, progress: Progress = None) -> None:
        self._progress = progress or (lambda trials_done: None)
        self.planes, self._visible = (XybPlanes if for_eye else Planes)(colour), visible
        height, width, channels = self.planes.height, self.planes.width, colour.shape[2]
        pixels = height * width
        count = 2 * math.ceil(pixels / (2 * _STRIP_PIXELS)) if pixels >= _TWO_STRIPS else 1
        tiles = min(math.ceil(height / TILE / count), max(1, LARGEST_STRIP // (TILE * width)))
        self.tuning = FOR_EYE if for_eye else FOR_PSNR
        self.settings = Settings(
            step=1,
            for_eye=for_eye,
            strip_tiles=tiles,
            dc_step=DC_STEP,
            deringing_reach=self.tuning.deringing_reach,
            deringing_own_weight=self.tuning.deringing_own_weight,
            tilts=np.array(self.tuning.tilts[:channels]),
            colours=np.zeros((0, 0)) if for_eye else self.planes.colours,
        )
        self._chosen: dict[int, tuple[UInt8, Float32 | None]] = {}
        self._chosen_step, self._painted_step = math.inf, 0.0
        # Every trial is kept, since one at the same step could differ after the splits were chosen again.
        self._data: dict[float, bytes] = {}
        self._pixels = np.empty_like(colour, order="C")

    def decode(self, step: float) -> Array:
        """The pixels that `encode(step)` decodes to. The array is reused by the next call."""
        if step != self._painted_step:
            decoder.paint(self._pixels, self.encode(step), new_choices(np.zeros(0, np.float32), self.tuning.lambdas))
            self._painted_step = step
        return self._pixels

    def encode(self, step: float) -> bytes:
        if step not in self._data:
            if not 1 / PARTITION_LASTS < step / self._chosen_step < PARTITION_LASTS:
                self._chosen, self._chosen_step = {}, step
            settings = self.settings._replace(step=step)
            steps = settings.steps()
            fields = thread_map(
                lambda rows: self._encode_strip(rows, steps),
                settings.strips(len(self._pixels)),
                lambda share: self._progress(len(self._data) + share),
            )
            self._data[step] = join_fields([stream.pack_settings(settings), *fields])
        return self._data[step]

    def _encode_strip(self, rows: slice, steps: Float32) -> bytes:
        planes = self.planes.lapped(rows)
        if rows.start not in self._chosen:
            visible = None if self._visible is None else self._visible[rows]
            found = sensitivity(self.planes.plain(rows)[0], visible) if self.settings.for_eye else None
            self._chosen[rows.start] = choose_partition(planes, steps, found), found
        halvings, sensitivities = self._chosen[rows.start]
        coder = new_writer(8 * planes.size)
        blocks, splits = code_partition(coder, halvings)
        forward_transform(planes, blocks, splits)
        scales = np.zeros(0, np.float32) if sensitivities is None else block_scales(sensitivities, blocks)
        choices = new_choices(scales, self.tuning.lambdas)
        code_blocks(coder, planes, blocks, steps, adaptive=self.settings.for_eye, choices=choices)
        return written(coder)
