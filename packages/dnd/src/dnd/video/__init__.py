"""Video in: decoding, the pose detector, following people, and the camera's rotation."""

from dnd.video.footage import frames, is_video
from dnd.video.watching import read_video

__all__ = ["frames", "is_video", "read_video"]
