"""A controller's NTCIP objects: which there are, where they are stored, and how each make differs."""
