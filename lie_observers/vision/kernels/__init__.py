"""Inner loops for Numba. Each is the twin of a NumPy function, and only `compiler` imports it."""
