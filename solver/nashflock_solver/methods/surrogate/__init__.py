"""A model of the payoffs, fitted to few plays, solved as a JAX game and checked on fresh plays."""
