"""Speed, memory and quality figures, measured against their targets. `make bench` runs them all."""
