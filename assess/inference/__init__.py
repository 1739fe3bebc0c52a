"""Estimation: the optimiser, standard errors, reweighting and NUTS."""
