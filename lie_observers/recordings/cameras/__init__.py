"""Plain image folders and side-by-side videos, with their calibration files."""
