"""The command that measures the street from controllers' event logs."""
