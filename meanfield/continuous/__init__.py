"""The equations in continuous time."""
