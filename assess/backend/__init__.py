"""The JAX plumbing: pytrees, compiled programs and their store, and the settings of the process."""
