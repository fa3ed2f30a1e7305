"""A run as pictures and as one self-contained page."""
