"""The result folder, and what a run collects for it."""
