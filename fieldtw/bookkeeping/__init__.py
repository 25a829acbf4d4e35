"""The shares of the QFI, by mode and by where it was written."""
