"""Counted traffic: count sheets, the signals that they belong to, and the busiest hour of a typical day."""
