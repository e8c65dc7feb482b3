"""Frames in, relative vectors out."""
