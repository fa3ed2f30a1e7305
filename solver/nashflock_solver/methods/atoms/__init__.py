"""Weighted atoms that move."""
