"""Averaged replies: each player learns its own payoff against the others, and replies to the average."""
