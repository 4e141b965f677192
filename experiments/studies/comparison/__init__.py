"""Scenarios or engines side by side, on the same seeds."""
