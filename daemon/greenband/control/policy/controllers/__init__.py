"""How each controller stands, from what was read and what is remembered of it."""
