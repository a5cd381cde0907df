"""What each group is to do next, and what comes of it."""
