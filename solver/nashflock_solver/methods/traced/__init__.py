"""What the methods share whose round is one traced JAX step."""
