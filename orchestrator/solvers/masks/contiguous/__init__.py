"""Masks that are one run of RBs each, for radios that can use no other."""
