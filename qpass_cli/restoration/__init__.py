"""Restoring pictures. Each task has a folder, and the other folders hold what the tasks share."""
