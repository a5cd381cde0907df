"""Whether a saved plan still fits the file that it is exported from."""
