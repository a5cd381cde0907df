"""What goes wrong: faults planned by a scenario, faults of the link, and the habits of a make."""
