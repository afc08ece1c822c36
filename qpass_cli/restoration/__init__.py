"""Restoration: a folder for each task, over the parts that tasks share."""
