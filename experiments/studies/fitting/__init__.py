"""Scenarios fitted to counts of cases."""
