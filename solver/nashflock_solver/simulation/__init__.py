"""Playing a JAX game in batches: random keys, precision, and the cost of a play."""
