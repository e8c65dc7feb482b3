"""Trajectory evaluation: association, alignment, ATE and RPE, and the report."""
