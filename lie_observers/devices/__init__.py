"""The ZED SDK and the Vicon protocols as streams of samples."""
