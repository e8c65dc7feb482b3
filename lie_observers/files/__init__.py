"""Reading text and writing results, safely."""
