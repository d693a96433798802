"""A small software renderer: a dressed body in a room, as a video camera would see it. It needs no OpenGL."""

from dnd_data.render.scene import Lens, render_frames

__all__ = ["Lens", "render_frames"]
