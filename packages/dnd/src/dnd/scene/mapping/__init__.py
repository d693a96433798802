"""From keyframes to the camera's poses and the scene's points."""
