"""Learned controllers: the emulator as a Gymnasium environment, and a trained policy as a controller."""
