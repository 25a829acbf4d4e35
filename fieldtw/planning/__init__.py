"""What is decided once, before the sampling: steps, precision, estimator and memory."""
