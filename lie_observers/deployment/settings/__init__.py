"""What each node adds to the settings of the core: its topics, frames and outputs."""
