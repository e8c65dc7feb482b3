"""The landmarks: their store, their update, place recognition and the map file."""
