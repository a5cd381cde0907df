"""Controllers' event logs, and what they measure. Only `greenband measure` loads this."""
