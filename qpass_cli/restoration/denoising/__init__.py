"""Denoising and deblocking: BM3D's two stages, with the second in each group's own singular vectors."""
