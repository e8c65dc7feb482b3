"""Recovery of the messages of truncated or corrupt bags. An intact, indexed bag needs none."""
