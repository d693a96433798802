"""From any input to one track for each person, ready for the estimate."""

from dnd.inputs.files import read_tracks

__all__ = ["read_tracks"]
