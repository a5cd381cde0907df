"""The `greenband` command."""
