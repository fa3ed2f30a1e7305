"""Round logic, and the Redis and gRPC shells around it."""
