"""The emulated cells."""
