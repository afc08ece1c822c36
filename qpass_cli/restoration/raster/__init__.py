"""A picture as the restorers see it: layers of floats, tiles and masks. Nothing here factors a matrix."""
