"""Before the daemon runs: the ways of writing a site, and finding what would stop control."""
