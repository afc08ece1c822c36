"""GIF, still and animated."""

from qpass_cli.imaging.files.gif import animation, animation_writer, still
from qpass_cli.imaging.files.handler import Handler, from_bytes
from qpass_cli.imaging.sequences.canvas import opener_of

GIF = Handler(from_bytes(still.read), still.write, opener_of(animation.open_gif), animation_writer.write_gif)
