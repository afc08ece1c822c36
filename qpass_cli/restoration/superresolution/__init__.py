"""Super-resolution: low-rank groups alternate with back-projection onto the small image."""
