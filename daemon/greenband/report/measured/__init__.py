"""The report of `greenband measure`."""
