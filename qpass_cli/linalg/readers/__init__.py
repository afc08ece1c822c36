"""Readers of matrix files, a module for each family of formats. `sources/files.py` chooses among them."""
