"""The lossy coder: a lapped DCT on blocks of many shapes. docs/format-blocks.md specifies it.

Start at `strip.py`. `constants.py` has what the format fixes, and `tuning.py` what an encoder may change.
Importing its modules loads Numba.
"""
