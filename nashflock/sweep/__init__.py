"""A grid of settings times seeds: many runs, their tables and their plot."""
