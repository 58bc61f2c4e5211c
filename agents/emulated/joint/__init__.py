"""Joint transmission in the emulator. A sub-channel is one RB, and a triplet is any three cells, in any agents."""
