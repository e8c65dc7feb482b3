"""A stand-in for the ZED SDK's Python package."""
