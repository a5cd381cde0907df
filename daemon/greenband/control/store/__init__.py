"""The daemon's files: what it keeps in the journal, and what the operator leaves for it."""
