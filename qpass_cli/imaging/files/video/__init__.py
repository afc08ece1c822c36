"""Video in any container, through PyAV."""

from qpass_cli.imaging.files.handler import Handler
from qpass_cli.imaging.files.video import reader, writer

VIDEO = Handler(open_sequence=reader.open_video, write_sequence=writer.write_video, keeps_alpha=writer.keeps_alpha)
