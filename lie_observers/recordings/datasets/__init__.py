"""The layouts of public data sets, one reader each."""
