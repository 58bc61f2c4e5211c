"""Checks of a lab before a run, each with its fix."""
