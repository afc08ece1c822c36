"""JPEG XL."""

from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.files.jpegxl import still

JPEG_XL = Handler(from_bytes(still.read), still.write)
