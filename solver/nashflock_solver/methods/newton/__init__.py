"""`policy=newton`: pure equilibria of smooth black boxes, from finite differences of their payoffs."""
