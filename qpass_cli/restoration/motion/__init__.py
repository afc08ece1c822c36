"""How one frame lies on another: block by block, or as a whole."""
