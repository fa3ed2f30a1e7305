"""Strategies that a user gives: those of fixed players, and the one that a run starts from."""
