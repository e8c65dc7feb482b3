"""Tables of numbers in text files: sensor logs and trajectories."""
