"""Before the daemon runs: learning a site from its controllers, and finding what would stop control."""
