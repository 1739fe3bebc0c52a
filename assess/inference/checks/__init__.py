"""Whether a fit has converged, and whether its numbers can be believed."""
