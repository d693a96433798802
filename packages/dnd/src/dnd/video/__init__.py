"""Video in: decoding, the pose detector, following people, and the camera's motion."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from dnd.video.suffixes import is_video

if TYPE_CHECKING:
    from dnd.video.footage import frames
    from dnd.video.watching import read_video

__all__ = ["frames", "is_video", "read_video"]

# Imported on first use, so that a marker file does not wait for the decoder and the detector.
_HOMES = {"frames": "dnd.video.footage", "read_video": "dnd.video.watching"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dnd.video' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
