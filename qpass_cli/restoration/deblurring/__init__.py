"""Removing shake, defocus and softness: finding the blur's kernel, and deconvolving with it."""
