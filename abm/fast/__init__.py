"""The fast engine, which steps counts, and the particle filter on it."""
