"""Runs on contact networks."""
