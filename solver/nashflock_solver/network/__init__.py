"""The paper's method: randomized policy networks, trained by pseudogradients in parameter space."""
