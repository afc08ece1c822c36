"""The imageio plugin. Importing this module registers .qpass files with imageio, at their full depth."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from types import EllipsisType
from typing import Any

import numpy as np
from imageio.config import FileExtension, PluginConfig, known_extensions, known_plugins
from imageio.core.request import InitializationError, IOMode, Request
from imageio.core.v3_plugin_api import ImageProperties, PluginV3

from qpass_cli.arrays import Array
from qpass_cli.codec.api import compress, info
from qpass_cli.codec.container import framing
from qpass_cli.codec.container.header import MAGIC
from qpass_cli.codec.storing import decompress_frames
from qpass_cli.imaging.limits import DEFAULT_MAX_PIXELS, Limits
from qpass_cli.imaging.sequences.arguments import as_frames
from qpass_cli.imaging.sequences.frames import Frames

_NAME, _EXTENSION = "qpass", ".qpass"
# A frame's number, `...` for all of them, or None for a still picture as it is and all the frames of a sequence.
Index = int | EllipsisType | None


class QpassPlugin(PluginV3):
    """Reads and writes .qpass files. `imwrite` takes the keywords of `compress`, and readers take `max_pixels`."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        self._waiting, self._options = list[Array](), dict[str, Any](frames="all")
        if request.mode.io_mode == IOMode.write:
            is_ours = request.extension in (None, _EXTENSION)
        else:
            is_ours = request.extension == _EXTENSION or request.firstbytes.startswith(MAGIC)
        if not is_ours:
            raise InitializationError("this is not a .qpass file")

    def read(self, *, index: Index = None, max_pixels: int = DEFAULT_MAX_PIXELS) -> Array:
        frames, is_batch = self._chosen(index, max_pixels)
        samples = frames.to_array(3) if is_batch else frames.first().to_array()
        frames.notices.give()
        return samples

    def iter(self, *, max_pixels: int = DEFAULT_MAX_PIXELS) -> Iterator[Array]:
        frames, _ = self._chosen(..., max_pixels)
        yield from (picture.to_array() for picture in frames.pictures())
        frames.notices.give()

    def properties(self, index: Index = None, *, max_pixels: int = DEFAULT_MAX_PIXELS) -> ImageProperties:
        """Return the shape and type that `read` would give. It decodes one frame."""
        frames, is_batch = self._chosen(index, max_pixels)
        one = frames.first().to_array()
        if is_batch:
            return ImageProperties((frames.count, *one.shape), one.dtype, frames.count, is_batch=True)
        return ImageProperties(one.shape, one.dtype)

    def metadata(self, index: Index = None, exclude_applied: bool = True) -> dict[str, Any]:
        """Return what `qpass_cli.info` does."""
        return {**info(self._data)}

    def write(self, ndimage: Any, *, is_batch: bool | None = None, **options: Any) -> bytes | None:
        """Add a picture, or as frames a list of pictures or an array with one more axis.

        The file is written when it is closed, with the last keywords that were given.
        """
        if is_batch is not None:
            ndimage = [np.atleast_3d(one) for one in (ndimage if is_batch else [ndimage])]
        self._waiting += [picture.to_array(3).copy() for picture in as_frames(ndimage).pictures()]
        self._options |= options
        return self._flush() if self.request.raw_uri == "<bytes>" else None

    def close(self) -> None:
        try:
            if self._waiting:
                self._flush()
        finally:
            super().close()

    def _flush(self) -> bytes:
        pictures, self._waiting = self._waiting, []
        data = compress(pictures, to=None, **self._options)
        self.request.get_file().write(data)
        return data

    @cached_property
    def _data(self) -> bytes:
        return bytes(self.request.get_file().read())

    def _chosen(self, index: Index, max_pixels: int) -> tuple[Frames, bool]:
        """Return the frames that an index means, and whether they make an array with an axis for time."""
        frames, _ = decompress_frames(framing.parse(self._data, limits := Limits(max_pixels)), limits)
        if index is None or index is ...:
            return frames, index is ... or frames.count > 1
        if not -frames.count <= index < frames.count:
            raise IndexError(f"there is no frame {index}: the file has {frames.count}, counted from 0")
        return frames.select(slice(place := index % frames.count, place + 1)), False


known_plugins[_NAME] = PluginConfig(_NAME, QpassPlugin.__name__, __name__)
known_extensions[_EXTENSION] = [FileExtension(extension=_EXTENSION, priority=[_NAME], name="qpass image")]
