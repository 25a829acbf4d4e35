"""Text to scalar expressions: syntax, units, derivatives and time scales."""
