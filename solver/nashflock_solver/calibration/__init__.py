"""What is measured before training: scales, the range of play, and what matters in an observation."""
