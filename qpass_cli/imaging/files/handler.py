"""What a format's module provides: the functions that read, write and strip its files."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

if TYPE_CHECKING:
    from qpass_cli.imaging.files.contents import Contents
    from qpass_cli.imaging.formats import Encoding
    from qpass_cli.imaging.input_files import FileSource, ReadOptions
    from qpass_cli.imaging.limits import Limits
    from qpass_cli.imaging.picture import Picture
    from qpass_cli.imaging.sequences.frames import Frames, FrameStream


class Handler(NamedTuple):
    """The code of one format. A function is None where the format cannot do that."""

    # Decode the first picture of a file.
    read: Callable[[BinaryIO, Limits], Contents] | None = None
    # Encode a picture that has been fitted to what the format holds.
    write: Callable[[Picture, Encoding], bytes] | None = None
    # Describe a file's frames without decoding them, or return None for a still picture.
    open_sequence: Callable[[FileSource, ReadOptions], Frames | None] | None = None
    # Encode fitted frames as they come, into a stream that can seek and be read.
    write_sequence: Callable[[BinaryIO, FrameStream, Encoding], None] | None = None
    # Take the private metadata out of a file without coding its pixels again. The picture is the file's, stripped.
    strip: Callable[[bytes, Picture], bytes] | None = None
    # Name the fields of a picture's metadata that the format usually holds, but cannot hold for this picture.
    unfit_metadata: Callable[[Picture], Collection[str]] = lambda picture: ()
    # Tell whether a file may have this extension, where the format's extensions name different wrappings.
    fits_suffix: Callable[[bytes, str], bool] = lambda data, suffix: True
    # Tell whether a file is of a kind that every reader of the format opens.
    opens_anywhere: Callable[[bytes], bool] = lambda data: True
    # Tell whether a sequence keeps its alpha with these settings, although the format's row says that it has none.
    keeps_alpha: Callable[[Encoding], bool] = lambda encoding: False


def from_bytes(read: Callable[[bytes, Limits], Contents]) -> Callable[[BinaryIO, Limits], Contents]:
    """Adapt a reader that needs the whole file in memory."""
    return lambda stream, limits: read(stream.read(), limits)
