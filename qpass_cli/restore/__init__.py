"""Inpainting and enlarging: project onto low rank, restore agreement with what was seen, and repeat."""
