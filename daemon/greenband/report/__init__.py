"""What the engineer sees: the report, the timing sheet and their drawings. Nothing here changes a plan."""
