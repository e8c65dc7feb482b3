"""Checks of the cameras and their calibration against what the images show."""
