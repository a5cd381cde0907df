"""The commands that work on files, and touch no controller."""
