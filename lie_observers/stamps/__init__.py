"""The one rule for time: which stamps are believed, what a step means, what stands in for none."""
