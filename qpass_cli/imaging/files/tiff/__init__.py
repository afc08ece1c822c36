"""TIFF, with one page or many."""

from qpass_cli.imaging.files.handler import Handler
from qpass_cli.imaging.files.tiff import page_writer, pages, still

TIFF = Handler(still.read, still.write, pages.open_pages, page_writer.write_pages)
