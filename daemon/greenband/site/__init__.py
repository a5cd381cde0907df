"""What the operator writes: site.toml and overrides.toml, and what they call for at any moment."""
