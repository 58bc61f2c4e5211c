"""Sweeps: a grid of settings and seeds, run on this host or on a dask cluster."""
