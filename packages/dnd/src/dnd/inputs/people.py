"""Telling the people of a recording apart, so that a user can choose one."""

import numpy as np

from dnd.options import Person
from dnd_data.errors import InputError
from dnd_data.records import KeypointTrack, Track

_BESIDE_CENTRE = 0.1  # Tangent of the angle from the optical axis.


def choose_people(tracks: list[Track], person: Person) -> dict[int, Track]:
    """The chosen tracks by their numbers, which start at 1."""
    if person == "all":
        return dict(enumerate(tracks, 1))
    if person > len(tracks):
        shows = "one person" if len(tracks) == 1 else f"{len(tracks)} people"
        remedy = "Leave --person out" if len(tracks) == 1 else f"Give --person 1 to {len(tracks)}, or all"
        raise InputError(tracks[0].source, f"it shows {shows}, so there is no person {person}", remedy)
    return {person: tracks[person - 1]}


def describe_person(track: Track) -> str:
    """When and where they are seen."""
    hips = track.points[:, :2].mean(1) if isinstance(track, KeypointTrack) else track.pelvis
    rows = np.flatnonzero(np.isfinite(hips).all(1))
    if not len(rows):
        return "never seen whole"
    when = f"seen for {len(rows) / track.fps:.1f} s between {rows[0] / track.fps:.1f} and {rows[-1] / track.fps:.1f} s"
    if track.frame != "camera":
        return when
    x, _, z = np.median(hips[rows[: round(track.fps / 2)]], axis=0)
    where = "in the middle" if abs(x) < _BESIDE_CENTRE * z else "on the left" if x < 0 else "on the right"
    return f"{when}, at first {where} and {z:.1f} m away"
