"""What a node runs on: the wait loop, inputs and outputs, parameters, TF and workers."""
