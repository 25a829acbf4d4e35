"""Modes, lattices and grids: their points, their weights and their transforms."""
