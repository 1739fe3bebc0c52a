"""The kinds of data: each says what is expected of the fish, scores it, and simulates it."""
