"""Other people's tools, behind the same interfaces as ours. One that is not installed is listed as skipped."""

from __future__ import annotations

import io
from collections.abc import Callable
from contextlib import redirect_stdout
from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, features

from qpass_cli.arrays import Array
from qpass_cli.bench.images import resized
from qpass_cli.bench.result import Result
from qpass_cli.errors import install_command
from qpass_cli.imaging.picture import to_samples
from qpass_cli.linalg.quaternion import as_full

Inpainter = Callable[[Array, Array], Array]


class Codec(NamedTuple):
    feature: str  # Pillow's name for it, if Pillow does the work.
    settings: tuple[float, ...]
    encode: Callable[[Array, float], bytes]


def _with_pillow(name: str, **fixed: object) -> Callable[[Array, float], bytes]:
    def save(image: Array, setting: float) -> bytes:
        varied = {"quality_layers": [setting]} if name == "JPEG2000" else {"quality": setting}
        Image.fromarray(image).save(stream := io.BytesIO(), name, **fixed, **varied)
        return stream.getvalue()

    return save


def _avif(tune: str, settings: tuple[float, ...]) -> Codec:
    return Codec("avif", settings, _with_pillow("AVIF", subsampling="4:4:4", speed=6, advanced={"tune": tune}))


def _jpeg_xl(image: Array, distance: float) -> bytes:
    return bytes(imagecodecs.jpegxl_encode(image, distance=distance, effort=7))


CODECS = {
    "JPEG": Codec("jpg", (25, 45, 70, 88), _with_pillow("JPEG", optimize=True)),
    "WebP": Codec("webp", (10, 35, 70, 90), _with_pillow("WEBP", method=6)),
    "JPEG 2000": Codec("jpg_2000", (), _with_pillow("JPEG2000", irreversible=True, mct=1, quality_mode="dB")),
    "AVIF, tune=psnr": _avif("psnr", (30, 45, 62, 80)),
    "AVIF, tune=iq": _avif("iq", (30, 47, 65, 83)),
    "JPEG XL": Codec("", (7, 4, 2.2, 1.1), _jpeg_xl),
}


def optional(module: str, name: str, result: Result, extra: str = "peers") -> ModuleType | None:
    try:
        return import_module(module)
    except ImportError:
        result.skipped[name] = install_command(extra)
        return None


def inpainters(result: Result) -> dict[str, Inpainter]:
    found: dict[str, Inpainter] = {}
    if restoration := optional("skimage.restoration", "biharmonic (scikit-image)", result):
        found["biharmonic"] = lambda image, missing: to_samples(
            restoration.inpaint_biharmonic(image, missing, channel_axis=-1) * 255, np.uint8
        )
    if xphoto := optional("cv2.xphoto", "FSR (OpenCV)", result):

        def fsr(image: Array, missing: Array) -> Array:
            filled = np.zeros_like(image)
            xphoto.inpaint(image[..., ::-1].copy(), (~missing).astype(np.uint8), filled, xphoto.INPAINT_FSR_FAST)
            return filled[..., ::-1]

        found["FSR fast"] = fsr
    return found


def hole_fillers(result: Result) -> dict[str, Inpainter]:
    found: dict[str, Inpainter] = {}
    if (xphoto := optional("cv2.xphoto", "shift-map and Telea (OpenCV)", result)) and (cv2 := import_module("cv2")):

        def shift_map(image: Array, missing: Array) -> Array:
            """Fill by OpenCV's shift-map, in Lab as its manual advises."""
            filled, known = np.zeros_like(image), ~missing * np.uint8(255)
            xphoto.inpaint(cv2.cvtColor(image, cv2.COLOR_RGB2Lab), known, filled, xphoto.INPAINT_SHIFTMAP)
            return np.where(missing[..., None], cv2.cvtColor(filled, cv2.COLOR_Lab2RGB), image)

        found["shift-map"] = shift_map
        found["Telea"] = lambda image, missing: cv2.inpaint(image, missing.astype(np.uint8), 5, cv2.INPAINT_TELEA)
    return found | {name: fill for name, fill in inpainters(result).items() if name == "biharmonic"}


def enlargers(scale: int) -> dict[str, Callable[[Array], Array]]:
    def with_filter(method: int) -> Callable[[Array], Array]:
        return lambda small: resized(small, len(small) * scale, small.shape[1] * scale, method)

    return {"bicubic": with_filter(Image.Resampling.BICUBIC), "Lanczos": with_filter(Image.Resampling.LANCZOS)}


def quatica_run(x: Array, rank: int, passes: int, result: Result) -> Callable[[], object] | None:
    qsvd = optional("quatica.decomp.qsvd", "QuatIca", result)
    if qsvd is None:
        return None
    matrix = import_module("quaternion").as_quat_array(as_full(x))

    def run() -> object:
        with redirect_stdout(io.StringIO()):
            return qsvd.pass_eff_qsvd(matrix, rank, oversample=5, n_passes=passes)

    return run


def available_codecs(result: Result) -> list[str]:
    def works(codec: Codec) -> bool:
        if codec.feature and not features.check(codec.feature):
            return False
        try:
            return bool(codec.encode(np.zeros((16, 16, 3), np.uint8), (*codec.settings, 30)[0]))
        except (ValueError, RuntimeError, OSError):  # An older AVIF encoder lacks tune=iq.
            return False

    missing = [name for name, codec in CODECS.items() if not works(codec)]
    result.skipped |= dict.fromkeys(missing, "pip install --upgrade --only-binary :all: pillow imagecodecs")
    return [name for name in CODECS if name not in missing]


def encode(codec: str, image: Array, setting: float) -> bytes:
    return CODECS[codec].encode(image, setting)


def lossless_webp(image: Array) -> bytes:
    return _with_pillow("WEBP", lossless=True, method=4)(image, 100)


def decode(data: bytes) -> Array:
    return imagecodecs.jpegxl_decode(data) if data[:2] == b"\xff\x0a" else np.asarray(Image.open(io.BytesIO(data)))
