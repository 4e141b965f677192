"""A scenario's key numbers."""
