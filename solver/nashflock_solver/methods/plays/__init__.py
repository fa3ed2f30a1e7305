"""The plays that a method keeps with its strategy: for its model, for the next method, and for users."""
