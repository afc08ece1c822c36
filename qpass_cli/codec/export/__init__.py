"""Encoding pictures as files that anyone can open, at a size or a quality. The entry is `exporter.py`."""
