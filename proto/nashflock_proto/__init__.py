"""The gRPC contract between workers and their coordinator."""
