"""A ZED camera or an SVO file, through the ZED SDK's `pyzed.sl`."""
