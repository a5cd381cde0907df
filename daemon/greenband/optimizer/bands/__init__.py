"""Annealing for the widest bands."""
