"""Signals, streets and plans, and how to measure a band. Pure: no I/O, and nothing else of ours is imported."""
