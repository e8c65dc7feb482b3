"""The body's own velocity, measured or modelled, which the tilt loop must not take for tilt."""
