"""What the user describes, run files, and the checked problem that they resolve to."""
