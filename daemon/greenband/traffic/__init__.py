"""Predicting delay and stops from volumes, in the manner of TRANSYT. Pure."""
