"""Measuring and undoing the motion between frames, block by block or as a whole."""
