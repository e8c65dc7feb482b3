"""The visual front end. A constant marked "tuned" was chosen by trial, and has no derivation."""
