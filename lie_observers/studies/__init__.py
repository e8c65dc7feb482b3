"""Work on many recordings at once: one table of them, or gains that suit them."""
