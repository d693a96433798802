"""Finding the body's joints in a BVH skeleton, whatever its program calls them."""

import re
from pathlib import Path

import numpy as np

from dnd_data.errors import InputError
from dnd_data.readers.bvh_file import BvhFile
from dnd_data.readers.point_names import SIDES, plain, spellings, without_shared_prefix

# In order of preference: "shoulder" and "leg" mean different joints in different skeletons.
_ALIASES = {
    "hip": ("upleg", "upperleg", "thigh", "thighbend", "femur", "leg", "hip"),
    "knee": ("knee", "shin", "calf", "lowerleg", "lowleg", "tibia", "shank", "leg"),
    "ankle": ("ankle", "foot"),
    "foot": ("toebase", "toe", "toes", "ball", "toe0", "forefoot", "foot"),
    "shoulder": ("upperarm", "uparm", "arm", "shldr", "shldrbend", "humerus", "shoulder"),
    "elbow": ("elbow", "forearm", "forearmbend", "lowerarm", "lowarm", "radius"),
    "wrist": ("wrist", "hand"),
}
_RIG_PREFIX = re.compile(r"^(mixamorig\d*|bip\d+|ccbase|jbipc?|def|character\d*)")


def locate_joints(path: Path, bvh: BvhFile) -> tuple[dict[str, int], dict[str, int]]:
    """For our joints by name: the file's joint that is at the same place, and the one that turns with the segment."""
    names = _plain_names(bvh)
    places: dict[str, int] = {}
    for side in SIDES:
        for upper, middle, lower in (("hip", "knee", "ankle"), ("shoulder", "elbow", "wrist")):
            joint = _find(names, side, middle, list(range(len(names))))
            found = {middle: joint}
            if joint is not None:
                found[upper] = _find(names, side, upper, bvh.lineage(joint)[:-1])
                found[lower] = _find(names, side, lower, _descendants(bvh, joint))
            for part, index in found.items():
                if index is None:
                    raise InputError(
                        path,
                        f"no joint of its skeleton is recognised as the {side} {part}",
                        "A whole body is needed, with names such as LeftUpLeg, LeftLeg, LeftFoot, LeftArm, "
                        "LeftForeArm and LeftHand",
                    )
                places[f"{side}_{part}"] = index
        places[f"{side}_foot"] = _ball(path, bvh, names, side, places[f"{side}_ankle"])
        places[f"{side}_hand"] = _along_hand(bvh, places[f"{side}_wrist"])

    carriers = {"pelvis": _fork(bvh, places, "hip"), "spine3": _fork(bvh, places, "shoulder")}
    carriers["head"] = names.index("head") if "head" in names else carriers["spine3"]
    for side in SIDES:
        for part, child in (("hip", "knee"), ("shoulder", "elbow")):
            carriers[f"{side}_{part}"] = bvh.joints[places[f"{side}_{child}"]].parent
        carriers |= {name: places[name] for name in (f"{side}_ankle", f"{side}_wrist")}
    return places, carriers


def _plain_names(bvh: BvhFile) -> list[str]:
    names = [joint.name.rpartition(":")[2].lower() for joint in bvh.joints]
    return [_RIG_PREFIX.sub("", plain(name)) for name in (names[0], *without_shared_prefix(names[1:]))]


def _find(names: list[str], side: str, part: str, among: list[int]) -> int | None:
    for alias in _ALIASES[part]:
        if matches := [index for index in among if names[index] in spellings(side, alias)]:
            return matches[0]
    return None


def _descendants(bvh: BvhFile, joint: int) -> list[int]:
    family = {joint}
    for index in range(joint + 1, len(bvh.joints)):
        if bvh.joints[index].parent in family:
            family.add(index)
    return sorted(family - {joint})


def _apart_from(bvh: BvhFile, joint: int) -> list[int]:
    origin = bvh.rest_position(joint)
    return [index for index in _descendants(bvh, joint) if np.abs(bvh.rest_position(index) - origin).max() > 1e-6]


def _ball(path: Path, bvh: BvhFile, names: list[str], side: str, ankle: int) -> int:
    beyond = _apart_from(bvh, ankle)
    if not beyond:
        raise InputError(path, f"its {side} foot has no length", "Export it with toe joints or end sites")
    return _find(names, side, "foot", beyond) or beyond[0]


def _along_hand(bvh: BvhFile, wrist: int) -> int:
    beyond = _apart_from(bvh, wrist)
    fingers = [index for index in beyond if "thumb" not in bvh.joints[index].name.lower()]
    middle = [index for index in fingers if "mid" in bvh.joints[index].name.lower()]
    return (middle or fingers or [wrist])[0]


def _fork(bvh: BvhFile, places: dict[str, int], part: str) -> int:
    return max(set(bvh.lineage(places[f"left_{part}"])) & set(bvh.lineage(places[f"right_{part}"])))
