"""Run folders: everything about a run, on disk. Nothing here imports JAX."""
