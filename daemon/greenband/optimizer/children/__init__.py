"""The solver's child processes: starting and killing them, and what each does with its job."""
