"""Keeping the daemon's knowledge of the traffic fresh, and checking what its plans did."""
