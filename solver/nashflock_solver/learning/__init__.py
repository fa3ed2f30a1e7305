"""Improves policies from episodes, for the method that solves games with several moves and for their evaluation."""
