"""The Pillow plugin. Importing this module registers .qpass files with Pillow."""

from __future__ import annotations

import io
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any, cast

import numpy as np
from PIL import Image, ImageFile

from qpass_cli.codec.api import has_alpha
from qpass_cli.codec.container import framing
from qpass_cli.codec.container.header import LONGEST_SIDE, MAGIC
from qpass_cli.codec.request import TARGET_NAMES, choose_compression
from qpass_cli.codec.storing import compress_frames, decompress_frames
from qpass_cli.errors import QpassError, notify
from qpass_cli.imaging import colour, exif
from qpass_cli.imaging.downscaling import downscaled_frames
from qpass_cli.imaging.files.by_pillow import options_for
from qpass_cli.imaging.files.contents import Contents
from qpass_cli.imaging.formats import suffix_of
from qpass_cli.imaging.limits import NO_LIMITS, Limits
from qpass_cli.imaging.metadata import Metadata, Text
from qpass_cli.imaging.picture import Picture
from qpass_cli.imaging.reader import shown_frame
from qpass_cli.imaging.sequences.arguments import as_frames, in_seconds
from qpass_cli.imaging.sequences.frames import Frame, Frames, Outline
from qpass_cli.linalg.method import METHOD_NAMES, MethodOptions, either_seed


class QpassImageFile(ImageFile.ImageFile):
    format = "QPASS"
    format_description = "qpass quaternion SVD image"

    _frame: Frame | None

    def _open(self) -> None:
        assert self.fp is not None
        self._limits = Limits(2 * (Image.MAX_IMAGE_PIXELS or LONGEST_SIDE**2))
        with _as_os_errors():
            # Pillow applies its own pixel limit once it knows the size.
            self._stored = stored = framing.parse(self.fp.read(), NO_LIMITS)
        header, self._place, self._reading = stored.header, -1, iter(tuple[Frame, ...]())
        self.n_frames = stored.sequence.count if stored.sequence else 1
        self.is_animated = self.n_frames > 1
        self._size, self._frame, self.tile = (header.width, header.height), None, []
        # A kept file has its metadata inside it, and a frame its duration, so those are read at once.
        if (stored.sequence or header.coder == "original") and header.width * header.height <= self._limits.pixels:
            self.seek(0)
        else:
            self._place, is_float = 0, bool(stored.value_range) or header.depth > 16
            self._describe(stored.metadata, header.channels, header.depth, has_alpha(stored), is_float)

    def _describe(self, metadata: Metadata, channels: int, depth: int, alpha: bool, is_float: bool) -> None:
        self._mode = ("L" if channels == 1 else "RGB") + ("A" if alpha else "")
        if depth >= 16 and self._mode == "L":
            self._mode = "F" if is_float else "I;16"
        self.info = {entry.keyword: entry.text for entry in metadata.text or ()}
        self.info.update(options_for(colour.as_profile(metadata, channels)))
        self._is_loaded = False

    def tell(self) -> int:
        return self._place

    def seek(self, frame: int) -> None:
        if not 0 <= frame < self.n_frames:
            raise EOFError("no more frames")
        if frame == self._place:
            return
        with _as_os_errors():
            if frame < self._place or self._place < 0:
                self._reading, self._place = iter(decompress_frames(self._stored, self._limits)[0]), -1
            picture, duration = self._frame = next(islice(self._reading, frame - self._place - 1, None))
        self._place, self._size = frame, (picture.width, picture.height)
        self._describe(
            picture.metadata, picture.channels, picture.depth, picture.alpha is not None, bool(picture.value_range)
        )
        if self._stored.sequence:
            self.info["loop"] = self._stored.sequence.plays
            self.info.update({} if duration is None else {"duration": float(1000 * duration)})

    def load(self) -> Any:
        if not self._is_loaded:
            with _as_os_errors():
                picture = (
                    self._frame.picture if self._frame else decompress_frames(self._stored, self._limits)[0].first()
                )
            self.im, self._is_loaded = Image.frombytes(self.mode, self.size, _samples(picture, self.mode)).im, True
            self.readonly = 0
            if self.fp and self._exclusive_fp:
                self.fp.close()
            self.fp = None
        return Image.Image.load(self)

    def save(self, fp: Any, format: str | None = None, **params: Any) -> None:
        """Save as any image does. `info["loop"]` counts plays, so for GIF it is turned into a count of repeats."""
        name = fp if isinstance(fp, str | os.PathLike) else getattr(fp, "name", "")
        if (format or suffix_of(str(name))).lower() == "gif":
            plays = self.info.get("loop")
            params.setdefault("loop", None if plays == 1 else plays and plays - 1)
        super().save(fp, format, **params)

    def __getstate__(self) -> list[Any]:
        """Return the present frame for pickling and copying, as Pillow's own files do."""
        self.load()
        return super().__getstate__()

    def __setstate__(self, state: list[Any]) -> None:
        self._is_loaded, self._place, self.n_frames, self.is_animated, self.fp = True, 0, 1, False, None
        self._exclusive_fp = False
        super().__setstate__(state)


@contextmanager
def _as_os_errors() -> Iterator[None]:
    try:
        yield
    except QpassError as error:
        raise OSError(str(error)) from error


def _samples(picture: Picture, mode: str) -> bytes:
    if mode in ("F", "I;16"):
        return picture.colour.astype(np.float32 if mode == "F" else "<u2").tobytes()
    if picture.depth > 8:
        notify(f"Pillow holds {mode} at 8 bits; qpass_cli.decompress keeps the depth")
    return picture.with_depth(8).to_array().tobytes()


def _save(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    _write(
        stream,
        Frames.of(Picture.from_array(shown_frame(image), _metadata(image, image.encoderinfo))),
        image.encoderinfo,
    )


def _save_all(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    options = image.encoderinfo
    parts = [as_frames(part) for part in (image, *options.get("append_images", ()))]
    count, given, metadata = sum(part.count for part in parts), options.get("duration"), _metadata(image, options)
    durations = list(given) if isinstance(given, Sequence) else [given] * count
    if len(durations) < count:
        raise QpassError(f"duration has {len(durations)} values for {count} frames; give one, or one for each")

    def read() -> Iterator[Frame]:
        for (picture, own), duration in zip(chain.from_iterable(parts), durations, strict=False):
            yield Frame(replace(picture, metadata=metadata), own if duration is None else in_seconds(duration))

    _write(stream, Frames.in_order(read, Outline(count, options.get("loop", parts[0].outline.plays))), options)


def _write(stream: IO[bytes], frames: Frames, options: dict[str, Any]) -> None:
    request = choose_compression(
        **{name: options.get(name) for name in ("layout", "rank", "max_width", "max_height", *TARGET_NAMES)},
        method=cast(MethodOptions, {name: options[name] for name in METHOD_NAMES if name in options}),
        seed=either_seed(options.get("seed", 0), options.get("rng", 0)),
    )
    frames = downscaled_frames(frames, request.max_width, request.max_height)
    compress_frames(buffer := io.BytesIO(), frames.stripped() if options.get("strip") else frames, request)
    stream.write(buffer.getbuffer())


def _metadata(image: Image.Image, options: dict[str, Any]) -> Metadata:
    """Return the metadata to store: what `save` was given, or else the image's own."""
    found, stated = Contents(), image.info | options
    tags, packet = stated.get("exif"), stated.get("xmp")
    found.keep(
        icc=image.mode not in ("CMYK", "LAB") and stated.get("icc_profile"),
        exif=tags.tobytes() if isinstance(tags, Image.Exif) else tags,
        xmp=packet.encode() if isinstance(packet, str) else packet,
        png_colour=colour.from_chromaticities(stated.get("chromaticity"), stated.get("gamma"))
        if "srgb" not in stated
        else None,
    )
    if "dpi" in options or not _is_resolution_invented(image, found.metadata):
        found.keep(dpi=tuple(map(float, stated.get("dpi") or ())))
    for keyword, text in getattr(image, "text", {}).items():
        if keyword != "XML:com.adobe.xmp" and not keyword.startswith("Raw profile type"):
            found.keep_text(Text(keyword, str(text)))
    if isinstance(comment := stated.get("comment"), bytes):
        found.keep_comment(comment)
    return found.metadata


def _is_resolution_invented(image: Image.Image, metadata: Metadata) -> bool:
    """Tell whether Pillow made the resolution up. It says 72 for a JPEG that states none, and 1 for a TIFF."""
    if image.info.get("jfif_unit") in (1, 2) or exif.resolution_of(metadata.exif):
        return False
    return image.info.get("dpi") == (1, 1) or (image.info.get("dpi") == (72, 72) and image.format in ("JPEG", "MPO"))


Image.register_open(QpassImageFile.format, QpassImageFile, lambda prefix: prefix.startswith(MAGIC))
Image.register_save_all(QpassImageFile.format, _save_all)
Image.register_save(QpassImageFile.format, _save)
Image.register_extension(QpassImageFile.format, ".qpass")
