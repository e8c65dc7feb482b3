"""Faults of two trajectories that their fit shows: conventions, and clocks that step or drift."""
