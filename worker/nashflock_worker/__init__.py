"""The worker: a replica of the run that plays, reviews and stands for election."""
