"""Policies, estimators, dynamics, evaluation and run folders. Knows no network."""
