"""What a change of timing did, or would have done, to arrivals on green."""
