"""Searching for the least predicted delay, while keeping enough of the bands."""
