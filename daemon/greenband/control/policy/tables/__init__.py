"""What a controller's tables mean: its timing, its spares, and what an edit changed."""
