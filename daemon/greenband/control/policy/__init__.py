"""Every decision, with no I/O and no clock. `step.step` is the way in."""
