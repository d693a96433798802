"""Names and orders of joints, contacts and keypoints, and the constants that go with them."""

GRAVITY = 9.81

JOINT_NAMES = (
    "pelvis", "left_hip", "right_hip", "spine1", "left_knee", "right_knee", "spine2", "left_ankle", "right_ankle",
    "spine3", "left_foot", "right_foot", "neck", "left_collar", "right_collar", "head", "left_shoulder",
    "right_shoulder", "left_elbow", "right_elbow", "left_wrist", "right_wrist", "left_hand", "right_hand",
)  # fmt: skip
PARENTS = (-1, 0, 0, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 9, 9, 12, 13, 14, 16, 17, 18, 19, 20, 21)

CONTACT_NAMES = ("left_heel", "left_toe", "right_heel", "right_toe")
CONTACT_JOINTS = (7, 10, 8, 11)  # A heel moves with its ankle; a toe point lies under the ball of the foot.

# Whatever else may carry the body, with the joint that each moves with. Only the hands can pull.
SUPPORT_JOINTS = {"seat": 0, "left_hand": 20, "right_hand": 21, "left_knee": 4, "right_knee": 5}
# The points on which a carried load presses, by where it is carried.
LOAD_JOINTS = {
    "hands": {"left_hand_load": 20, "right_hand_load": 21},
    "back": {"back_load": 9},
    "shoulders": {"shoulders_load": 9},
}

# The twelve limb joints: every input must have them, and accuracy is scored on them.
LIMB_NAMES = tuple(
    f"{side}_{joint}" for joint in ("hip", "knee", "ankle", "shoulder", "elbow", "wrist") for side in ("left", "right")
)
LIMB_JOINTS = tuple(JOINT_NAMES.index(name) for name in LIMB_NAMES)
# The starts and the ends, in `LIMB_NAMES`, of the thighs, shanks, upper arms and forearms.
LIMB_BONES = ((0, 1, 2, 3, 6, 7, 8, 9), (2, 3, 4, 5, 8, 9, 10, 11))
# De Leva's segment masses, each split between the joints at its ends; for one side, in the order of `LIMB_NAMES`.
KEYPOINT_MASS_SHARES = {"hip": 0.17, "knee": 0.085, "ankle": 0.035, "shoulder": 0.175, "elbow": 0.023, "wrist": 0.012}

# What the lifter reads. `foot` is the ball of the foot, `foot_index` the toe tip, `index` the index knuckle.
KEYPOINT_NAMES = (
    *LIMB_NAMES,
    *(f"{side}_{part}" for part in ("heel", "foot_index", "foot", "index", "ear") for side in ("left", "right")),
    "nose", "neck", "head",
)  # fmt: skip


def mirror_order(names: tuple[str, ...]) -> list[int]:
    """Indices that swap each left name with its right one."""
    other = {"left": "right", "right": "left"}
    parts = (name.partition("_") for name in names)
    return [names.index(other.get(side, side) + separator + rest) for side, separator, rest in parts]
