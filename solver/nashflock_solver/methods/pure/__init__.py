"""One action for each observation."""
