"""Readers that give a time-ordered stream of samples, and writers."""
