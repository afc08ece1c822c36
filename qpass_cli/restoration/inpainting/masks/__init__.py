"""Which pixels are missing, from options and from the masks that people make."""
