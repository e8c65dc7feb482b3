"""One file an executable: convert a message, call the core, publish."""
