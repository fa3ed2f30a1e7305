"""Mixed-strategy Nash equilibria of continuous-action games, from payoffs alone."""
