"""The files of GMACS, the crab assessment model, translated into the general model."""
