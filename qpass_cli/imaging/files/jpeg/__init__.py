"""JPEG."""

from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.files.jpeg import segments, still

JPEG = Handler(
    from_bytes(still.read),
    still.write,
    strip=segments.strip,
    unfit_metadata=segments.unfit_metadata,
    opens_anywhere=still.opens_anywhere,
)
