"""From a specification to a model that is ready to compute with."""
