"""The protocols on which controllers answer. The folder cannot be called `serve`: the package offers that name."""
