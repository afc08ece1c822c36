"""Finding out whether metadata tells where a picture was taken."""

from __future__ import annotations

import io

from qpass_cli.imaging.exif import GPS_DIRECTORY
from qpass_cli.imaging.exif_directories import Reader, value_at
from qpass_cli.imaging.metadata import Metadata

_LATITUDE, _LONGITUDE = 2, 4


def has_position(metadata: Metadata) -> bool:
    """Tell whether the EXIF or XMP data holds a GPS position. Cameras without a fix write zeros, which are none."""
    tags = Reader(io.BytesIO(metadata.exif or b"")).main_directory((GPS_DIRECTORY,))
    is_in_exif = any(any(value_at(tags, GPS_DIRECTORY, tag).numbers()) for tag in (_LATITUDE, _LONGITUDE))
    return is_in_exif or b"GPSLatitude" in (metadata.xmp or b"")
