"""The fast path for the trees of a grid under DC flow. It touches only what an outage can affect."""
