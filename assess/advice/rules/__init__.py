"""Harvest control rules, what they are told, and the limits on their quotas."""
