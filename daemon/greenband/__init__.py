"""Greenband re-times coordinated traffic signals. docs/python.md lists the names that programs may use."""

__version__ = "0.3.0"
