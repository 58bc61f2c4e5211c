"""Kinds of radio from outside ranloop."""
