"""WebP, still and animated."""

from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.files.webp import animation, still
from qpass_cli.imaging.sequences.canvas import opener_of

WEBP = Handler(
    from_bytes(still.read),
    still.write,
    opener_of(animation.open_webp),
    animation.write_webp,
    still.strip,
    still.unfit_metadata,
)
