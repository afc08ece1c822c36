"""PNG, still and animated."""

from qpass_cli.imaging.files.handler import Handler
from qpass_cli.imaging.files.png import animation, still
from qpass_cli.imaging.sequences.canvas import opener_of, reader_of

PNG = Handler(
    reader_of(still.read, animation.open_apng, animation.has_fallback),
    still.write,
    opener_of(animation.open_apng),
    animation.write_apng,
    still.strip,
)
