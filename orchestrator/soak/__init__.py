"""Soak tests: a run with faults, and a verdict."""
