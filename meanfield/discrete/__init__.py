"""The equations in steps, well mixed and on a network."""
