"""The default recipe: weighted atoms, moved by perturbing actions."""
