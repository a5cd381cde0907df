"""Where a signal's greens really fall, by samples of its lamps, and why that may not be where they should."""
