"""Games with finitely many actions and types, played in full and solved exactly."""
