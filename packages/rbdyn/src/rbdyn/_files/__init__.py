"""Robot description files, URDF and MJCF, read into one record."""
