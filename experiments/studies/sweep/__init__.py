"""Ensembles over a grid of scenarios."""
