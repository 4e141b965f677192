"""Counts to come, from the state in which a fit by particles leaves the outbreak."""
