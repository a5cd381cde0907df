"""The controller unit: its clock, coordinator, rings and detectors, and how it answers reads and writes."""
