"""The parts of comparison_node: what it publishes, and what it hears of the other nodes."""
