"""Controllers' event logs, and what they measure. The daemon's own process never loads this."""
