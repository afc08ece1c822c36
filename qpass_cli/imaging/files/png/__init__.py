"""PNG, still and animated."""

from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.files.png import animation, still
from qpass_cli.imaging.sequences.canvas import opener_of

PNG = Handler(from_bytes(still.read), still.write, opener_of(animation.open_apng), animation.write_apng, still.strip)
