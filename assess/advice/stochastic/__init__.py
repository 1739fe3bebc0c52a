"""Stochastic reference points, by the method of ICES's EqSim."""
