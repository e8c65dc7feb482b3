"""Consistency checks of sensors against each other, for `inspect`, `run` and the nodes alike."""
