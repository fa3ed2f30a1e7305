"""What every method works within: the protocol and its registry, a run's plan, the replica, and when to stop."""
