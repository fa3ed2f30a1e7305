"""What is kept on disk: run folders and compiled code."""
