"""What scientific TIFF files say of their pages: one module for each kind of description, under `stack.py`."""
