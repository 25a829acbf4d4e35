"""Batches, workers, checkpoints and signals."""
