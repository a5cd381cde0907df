"""The daemon's status page and metrics, from a pass of the loop to the socket. Nothing here changes a plan."""
