"""Readers for users' traces, site lists and interference matrices."""
