"""What the report opens with: what a plan gains, whom it costs, and what must be changed."""
