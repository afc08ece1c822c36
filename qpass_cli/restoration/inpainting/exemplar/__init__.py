"""Exemplar-based inpainting: large holes get texture that PatchMatch copies from the rest of the picture."""
