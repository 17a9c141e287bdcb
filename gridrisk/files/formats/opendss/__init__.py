"""OpenDSS feeders, as balanced nets with their protection and their failure rates."""
