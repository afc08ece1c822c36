"""Other people's temporal denoisers. One that is not installed is listed as skipped."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from functools import partial
from types import ModuleType

import numpy as np

from qpass_cli.arrays import UInt8
from qpass_cli.bench import peers
from qpass_cli.bench.result import Result
from qpass_cli.imaging.picture import to_samples
from qpass_cli.restoration.damage.noise_model import OPPONENT

Filter = Callable[[UInt8, float], UInt8]  # The second argument is the strength, in sigmas.

_FFMPEG = {
    "fftdnoiz": "sigma={0}:prev=1:next=1:overlap=0.75:block=16",
    "atadenoise": "0a={1}:1a={1}:2a={1}:0b={2}:1b={2}:2b={2}:s=15",
    "hqdn3d": "{0}:{0}:{0}:{0}",
}
# The filters do better in opponent colours than in RGB. This factor makes those fit 8 bits.
_SHRINK = 3**-0.5


def temporal_filters(result: Result, sigma: float) -> dict[str, Filter]:
    found: dict[str, Filter] = {}
    if av := peers.optional("av", "FFmpeg's filters", result, "video"):
        for name in _FFMPEG:
            if name in av.filter.filters_available:
                found[f"FFmpeg {name}"] = partial(_ffmpeg, av, name, sigma * _SHRINK)
            else:
                result.skipped[f"FFmpeg {name}"] = "this build of PyAV lacks it"
    if cv2 := peers.optional("cv2", "non-local means (OpenCV)", result):
        found["OpenCV non-local means"] = partial(_non_local_means, cv2, sigma * _SHRINK / 2)
    return found


def _ffmpeg(av: ModuleType, name: str, sigma: float, clip: UInt8, strength: float) -> UInt8:
    graph, level, offsets = av.filter.Graph(), sigma * strength, np.array([0, 128, 128])
    source = graph.add_buffer(width=clip.shape[2], height=clip.shape[1], format="yuv444p", time_base=Fraction(1, 25))
    options = _FFMPEG[name].format(min(level, 100), min(level / 255, 0.3), min(3 * level / 255, 5))
    graph.link_nodes(source, graph.add(name, options), graph.add("buffersink")).configure()

    def filtered() -> Iterator[UInt8]:
        for index, rgb in enumerate([*clip, None]):
            if (frame := rgb) is not None:
                planes = to_samples(rgb @ OPPONENT.T * _SHRINK + offsets, np.uint8).transpose(2, 0, 1)
                frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(planes), "yuv444p")
                frame.pts = index
            graph.push(frame)
            with suppress(av.BlockingIOError, av.EOFError):
                while True:
                    yield graph.pull().to_ndarray().transpose(1, 2, 0)

    return to_samples((np.stack(list(filtered())) - offsets) / _SHRINK @ OPPONENT, np.uint8)


def _non_local_means(cv2: ModuleType, sigma: float, clip: UInt8, strength: float) -> UInt8:
    """Denoise by OpenCV's non-local means over five frames, with the clip mirrored at its ends."""
    frames, h = list(np.pad(clip[..., ::-1], [(2, 2), (0, 0), (0, 0), (0, 0)], mode="reflect")), sigma * strength
    cleaned = [cv2.fastNlMeansDenoisingColoredMulti(frames, t + 2, 5, None, h, h, 5, 11) for t in range(len(clip))]
    return np.stack(cleaned)[..., ::-1]
