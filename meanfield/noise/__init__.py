"""Fluctuation theory: the variance and the bias of an ensemble, to first order in 1/N."""
