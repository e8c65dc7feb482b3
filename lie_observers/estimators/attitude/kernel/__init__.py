"""The inertial observer in plain scalar Python, which Numba can also compile.

`loop` integrates the gyro at every sample and sums the other sensors in the world frame.
`correction` acts on those sums about seven times a second, so the costly part does not grow with
the sample rate. Nothing here allocates, and all that persists is in one `state.State`.
A constant that is called tuned was fitted to recordings: see docs/benchmarks/attitude.md.
"""
