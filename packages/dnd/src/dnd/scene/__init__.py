"""Recovers the camera's path, its lens, the vertical and sparse points from the background of a video."""
