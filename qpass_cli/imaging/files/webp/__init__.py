"""WebP, still and animated."""

from qpass_cli.imaging.files.handler import Handler
from qpass_cli.imaging.files.webp import animation, still
from qpass_cli.imaging.sequences.canvas import opener_of, reader_of

WEBP = Handler(
    reader_of(still.read, animation.open_webp, animation.lacks_alpha_flag),
    still.write,
    opener_of(animation.open_webp),
    animation.write_webp,
    still.strip,
    still.unfit_metadata,
)
