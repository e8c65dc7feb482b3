"""Starting nodes: launch actions, child processes, and the DDS domain and profile."""
