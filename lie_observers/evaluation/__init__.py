"""Alignment, errors and the report."""
