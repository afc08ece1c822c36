"""AVIF and HEIC, which share the HEIF container."""

from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.files.heif import animation, still
from qpass_cli.imaging.sequences.canvas import opener_of

AVIF = Handler(from_bytes(still.read_avif), still.write_avif, opener_of(animation.open_avif), animation.write_avif)
HEIC = Handler(from_bytes(still.read_heic), still.write_heic)
