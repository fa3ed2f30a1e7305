"""Games, action spaces, the checker and the built-in games."""
