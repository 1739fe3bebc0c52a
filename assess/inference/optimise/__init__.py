"""Finding the penalized maximum likelihood estimates, with any Francis reweighting."""
