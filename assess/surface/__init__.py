"""All that `mse` may use of `assess`, by name. CI refuses any other import. It is no promise to users."""
