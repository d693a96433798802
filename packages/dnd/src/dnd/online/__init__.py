"""Results while the frames arrive."""

from dnd.online.stream import Stream

__all__ = ["Stream"]
