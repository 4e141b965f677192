"""Random variates for compiled code."""
