"""Greenband re-times coordinated traffic signals. Its modules are internal: see docs/files.md."""
