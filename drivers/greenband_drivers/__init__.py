"""Talking to one signal controller. Nothing here knows of bands or of the daemon."""
