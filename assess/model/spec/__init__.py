"""The specification of a model: its validated keys, and its years, sexes and classes."""
