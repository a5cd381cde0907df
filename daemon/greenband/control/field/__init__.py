"""I/O with controllers: polling them, and carrying out the writes that the policy orders."""
