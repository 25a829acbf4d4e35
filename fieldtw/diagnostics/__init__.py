"""One class for each check: its measure, its limit and its message."""
