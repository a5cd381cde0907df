"""The commands that make a site and look it over."""
