"""Observed against predicted variance."""
