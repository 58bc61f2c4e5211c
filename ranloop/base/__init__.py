"""What every layer uses: errors, array types, compiled kernels and the base of config sections."""
