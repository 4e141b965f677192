"""Thresholds, equilibria, final sizes, ages of infection and the chance of dying out."""
