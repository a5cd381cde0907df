"""When to sample a signal's greens and how to judge them, for the daemon and for commissioning. It does no I/O."""
