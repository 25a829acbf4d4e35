"""Noise addressed by index, sums that merge, and their errors."""
