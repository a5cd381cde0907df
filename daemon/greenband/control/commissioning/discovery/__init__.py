"""Learning a site from its controllers. `learning.discover` is the way in."""
