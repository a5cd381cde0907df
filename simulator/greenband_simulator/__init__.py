"""Simulated signal controllers, for trying and testing Greenband without a street."""
