"""Games with finitely many actions and types: their table is played in full, or as far as best replies call for."""
