"""From a frame and the landmarks to the camera's pose."""
