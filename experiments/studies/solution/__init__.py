"""The equations' solution, as a result."""
