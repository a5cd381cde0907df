"""The controller unit: its clock, its coordinator, its rings and its detectors."""
