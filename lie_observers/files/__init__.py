"""The user's files: parameter files and other text in, results out."""
