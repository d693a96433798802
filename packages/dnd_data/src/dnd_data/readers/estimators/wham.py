"""WHAM's `wham_output.pkl`: several people, each in a y-up world of their own."""

from pathlib import Path
from typing import Any, Literal

from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.result import Person, Result


def parse(path: Path, content: dict[Any, Any]) -> Result:
    everyone = [Fields(path, "WHAM", person) for person in content.values()]
    in_world = all("pose_world" in fields for fields in everyone)
    people = [_person(fields, "_world" if in_world else "") for fields in everyone]
    apart = "WHAM gives each person a world of their own, so their positions cannot be compared."
    notices = (apart,) if in_world and len(people) > 1 else ()
    return Result(estimator="WHAM", people=people, up="+y" if in_world else None, notices=notices)


def _person(fields: Fields, suffix: str) -> Person:
    transl = fields.rows(f"trans{suffix}", None, 3)
    rotations = fields.from_axis_angles(fields.rows(f"pose{suffix}", len(transl), 72))
    frames = fields.frames("frame_ids", len(transl))
    # The demo converts `trans` to SMPL's convention, but leaves `trans_world` on the point between the hips.
    places: Literal["origin", "mid_hip"] = "mid_hip" if suffix else "origin"
    return Person(frames=frames, rotations=rotations, transl=transl, betas=fields.betas("betas"), transl_places=places)
