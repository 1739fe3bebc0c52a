"""Lengths within the ages of a model, and the rates by age that follow from them."""
