"""Management procedures: observation, estimator, rule and implementation."""
