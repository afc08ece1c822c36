"""Opening a video with PyAV. It is handed an open file and the name of a demuxer, so it opens nothing else."""

from __future__ import annotations

import io
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, NoReturn

from qpass_cli.errors import QpassError, import_extra
from qpass_cli.imaging.input_files import FileSource, open_source


def load_av(purpose: str = "reading video") -> ModuleType:
    return import_extra("av", "video", purpose)


def _refuse(url: str, *_: object) -> NoReturn:
    raise QpassError("the video refers to another file or an address, which qpass does not follow; give a whole video")


@contextmanager
def opened(source: FileSource, demuxer: str) -> Iterator[Any]:
    av = load_av()
    # Before version 19, a title that is not UTF-8 would be an error.
    lenient = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
    with (
        open_source(source) as stream,
        av.open(stream, "r", format=demuxer, io_open=_refuse, **lenient) as container,
    ):
        yield container


def picture_stream(container: Any) -> Any:
    """Return the video stream that a player shows: the default one, or else the first. Cover art does not count."""
    streams = [stream for stream in container.streams.video if not stream.disposition & stream.disposition.attached_pic]
    if not streams:
        raise QpassError("the file holds no video; give one that does")
    stream = max(streams, key=lambda stream: bool(stream.disposition & stream.disposition.default))
    if stream.codec_context is None:
        raise NotImplementedError("its codec")
    return stream


def trial_header(stream: Any, muxer: str) -> bytes:
    """Return the start of a file of this kind with a copy of the stream, or nothing if it cannot hold that."""
    av, file = load_av(), io.BytesIO()
    try:
        with av.open(file, "w", format=muxer, container_options={"allow_raw_vfw": "1"}) as output:
            output.add_stream_from_template(stream, opaque=True)
            output.start_encoding()
    except (ValueError, av.FFmpegError):
        return b""
    return file.getvalue()
