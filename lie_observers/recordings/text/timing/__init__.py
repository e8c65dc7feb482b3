"""Timestamps for the rows of a table."""
