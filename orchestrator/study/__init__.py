"""The snapshot simulator: the steady state of a large network, with no time in it."""
