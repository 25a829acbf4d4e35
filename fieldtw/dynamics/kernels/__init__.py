"""Vectorised machine code for the work done at every point of every step."""
