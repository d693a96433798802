"""The cleaning, from start to end."""

from dnd.cleaning.bones import mend_bones
from dnd.cleaning.drift import remove_drift
from dnd.cleaning.jumps import mend_jumps
from dnd.cleaning.repair import mend_gaps
from dnd.cleaning.swaps import mend_swaps
from dnd.cleaning.tilt import level
from dnd_data.body import Body
from dnd_data.records import Track

_FEWEST_FRAMES = 7


def clean(track: Track, body: Body) -> Track:
    """The track with a notice for all that was mended, and doubts about the rest. A sound one comes back as it is."""
    if len(track) < _FEWEST_FRAMES:
        return track
    track = mend_swaps(track, body)
    track = mend_jumps(track, body)
    track = mend_bones(track)
    track = mend_gaps(track)
    if track.frame == "world":
        track = level(track, body)
    if track.world_drifts:
        track = remove_drift(track, body)
    return track
