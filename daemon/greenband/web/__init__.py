"""The console and the metrics. They read a snapshot of the last pass, and act through control/commands.py."""
