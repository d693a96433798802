"""Contact points and keypoints, found on any mesh that stands in a T-pose with y up, facing +z.

A basis is (11, N, 3): the points of the mean shape, then their change for one unit of each beta.
"""

import numpy as np

from dnd_data.names import CONTACT_JOINTS, CONTACT_NAMES, JOINT_NAMES, KEYPOINT_NAMES

_CARRIER = {"heel": "{}_ankle", "foot_index": "{}_foot", "index": "{}_wrist", "ear": "head", "": "head"}
_HEEL_PAD = 0.13  # Of the foot's length, from the back.
_HEEL_MARKER = 0.4  # Of the ankle's height.
_INDEX_KNUCKLE = 0.28  # Of the distance from wrist to knuckles, towards the thumb.


def _carrier(keypoint: str) -> int:
    side, _, part = keypoint.partition("_")
    return JOINT_NAMES.index(keypoint if keypoint in JOINT_NAMES else _CARRIER[part].format(side))


KEYPOINT_JOINTS = tuple(_carrier(name) for name in KEYPOINT_NAMES)
"""The joint in whose frame each of `KEYPOINT_NAMES` is fixed."""


def landmark_bases(vertices: np.ndarray, joints: np.ndarray, skin_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Bases of the contact offsets (11, 4, 3) and keypoint offsets (11, K, 3), from those of the mesh and joints."""
    points = {name: joints[:, index] for index, name in enumerate(JOINT_NAMES)}
    contacts = {}

    def extreme(carriers: list[str], direction: tuple[float, float, float]) -> np.ndarray:
        on_part = skin_weights[:, [JOINT_NAMES.index(name) for name in carriers]].sum(1) > 0.5
        reach = vertices[0] @ direction
        return vertices[:, np.where(on_part if on_part.any() else True, reach, -np.inf).argmax()]

    sole = vertices[:, vertices[0, :, 1].argmin(), 1]
    for side, outward in (("left", 1.0), ("right", -1.0)):
        foot = [f"{side}_ankle", f"{side}_foot"]
        ankle, ball, wrist, knuckles = (points[f"{side}_{part}"] for part in ("ankle", "foot", "wrist", "hand"))
        back, tip = extreme(foot, (0, -0.1, -1))[:, 2], extreme(foot, (0, 0, 1))[:, 2]
        contacts[f"{side}_heel"] = np.stack([ankle[:, 0], sole, back + _HEEL_PAD * (tip - back)], -1)
        contacts[f"{side}_toe"] = np.stack([ball[:, 0], sole, ball[:, 2]], -1)
        points[f"{side}_heel"] = np.stack([ankle[:, 0], sole + _HEEL_MARKER * (ankle[:, 1] - sole), back], -1)
        points[f"{side}_foot_index"] = np.stack([ball[:, 0], ball[:, 1], tip], -1)
        points[f"{side}_index"] = knuckles + _INDEX_KNUCKLE * outward * (knuckles - wrist)[:, :1] * [0, 0, 1]
        points[f"{side}_ear"] = extreme(["head"], (outward, 0, 0))
    points["nose"] = extreme(["head"], (0, 0, 1))
    return (
        np.stack([contacts[name] for name in CONTACT_NAMES], 1) - joints[:, CONTACT_JOINTS],
        np.stack([points[name] for name in KEYPOINT_NAMES], 1) - joints[:, KEYPOINT_JOINTS],
    )
