"""Inpainting: low-rank groups for narrow damage, and exemplar synthesis for large holes."""
