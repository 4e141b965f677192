"""Scenarios with any compartments, flows and groups."""
