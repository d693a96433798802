"""Derive the free body from anny's CC0 MakeHuman assets.

pip install anny==0.6.2 fast-simplification==0.2.0 trimesh
python scripts/build_body.py
"""

import anny
import fast_simplification
import numpy as np
import trimesh
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from dnd_data.body.loading import FREE_BODY_FILE
from dnd_data.names import JOINT_NAMES, PARENTS, mirror_order

STATURE = 1.72
STATURE_DEVIATION = 0.055  # Relative.
FACES_PER_SIDE = 4000
ADULT = {"age": 0.7, "height": 0.4, "gender": 0.5, "weight": 0.65}
MIRROR = np.array([-1.0, 1.0, 1.0])
MIRRORED_JOINTS = mirror_order(JOINT_NAMES)
joint = JOINT_NAMES.index

# The mean skeleton, in metres above the floor. Limbs are straight, so that zero rotation is zero joint angle.
REST_JOINTS = {
    "pelvis": (0, 0.975, 0.010), "spine1": (0, 1.075, 0.005), "spine2": (0, 1.185, 0.005), "spine3": (0, 1.255, 0.010),
    "neck": (0, 1.465, 0.010), "head": (0, 1.555, 0.040),
    "left_hip": (0.088, 0.900, 0.020), "left_knee": (0.088, 0.485, 0.020), "left_ankle": (0.088, 0.072, 0.020),
    "left_foot": (0.088, 0.020, 0.152),
    "left_collar": (0.070, 1.380, 0.020), "left_shoulder": (0.175, 1.385, 0.020), "left_elbow": (0.455, 1.385, 0.020),
    "left_wrist": (0.710, 1.385, 0.020), "left_hand": (0.800, 1.385, 0.020),
}  # fmt: skip

# The anny bone that starts at each limb joint, and the step from its head to the anatomical joint centre.
LIMB_BONES = {
    "left_hip": ("thigh_l", (-0.022, -0.005, 0.016)),
    "left_knee": ("calf_l", (0.003, -0.022, -0.008)),
    "left_ankle": ("foot_l", (0, -0.005, -0.002)),
    "left_foot": ("ball_l", (0, 0.011, 0)),
    "left_shoulder": ("upperarm_l", (-0.004, 0.008, 0)),
    "left_elbow": ("lowerarm_l", (0, 0, 0)),
    "left_wrist": ("hand_l", (0, 0, 0)),
    "left_hand": ("middle_01_l", (0, 0, 0)),
}

# Betas 3 to 9: how far one deviation moves each joint from its parent. Right joints mirror the left.
LENGTH_STEPS: list[dict[str, tuple[float, float, float]]] = [
    {"left_knee": (0, -0.018, 0)},
    {"left_ankle": (0, -0.018, 0)},
    {"spine1": (0, 0.006, 0), "spine2": (0, 0.007, 0), "spine3": (0, 0.004, 0), "neck": (0, 0.008, 0),
     "left_collar": (0, 0.008, 0)},
    {"left_hip": (0.008, 0, 0)},
    {"left_collar": (0.004, 0, 0), "left_shoulder": (0.008, 0, 0)},
    {"left_elbow": (0.016, 0, 0)},
    {"left_wrist": (0.014, 0, 0)},
]  # fmt: skip


def both_sides(table: dict) -> np.ndarray:
    """(24, 3) from values for the middle and left joints; zero where none is given."""
    values = np.zeros((len(JOINT_NAMES), 3))
    for name, value in table.items():
        values[MIRRORED_JOINTS[joint(name)]] = MIRROR * value
        values[joint(name)] = value
    return values


def phenotype(model: anny.Anny, **changes: float) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Vertices and bone heads in anny's A-pose, at the mean stature, with y up from the floor and facing +z."""
    output = model(phenotype_kwargs=ADULT | changes)
    vertices, heads = (
        output[key][0].numpy()[:, [0, 2, 1]] * [1, 1, -1] for key in ("rest_vertices", "rest_bone_heads")
    )
    floor, scale = [0, vertices[:, 1].min(), 0], STATURE / np.ptp(vertices[:, 1])
    return (vertices - floor) * scale, dict(zip(model.bone_labels, (heads - floor) * scale, strict=True))


def merged_weights(model: anny.Anny, vertices: np.ndarray) -> np.ndarray:
    """(V, 24): anny's skin weights, with the fingers merged and the trunk shared out afresh by height."""
    owner = {bone.removesuffix("_l"): name.removeprefix("left_") for name, (bone, _) in LIMB_BONES.items()}
    owner |= {"clavicle": "collar", "thumb_01": "wrist", "thumb_02": "wrist", "thumb_03": "wrist"}
    targets = []
    for bone in model.bone_labels:
        if side := {"_l": "left", "_r": "right"}.get(bone[-2:]):
            targets.append(joint(f"{side}_{owner.get(bone[:-2], 'hand')}"))
        else:
            targets.append(joint({"neck_01": "neck", "head": "head"}.get(bone, "pelvis")))
    weights = np.zeros((len(vertices), len(JOINT_NAMES)))
    columns = np.array(targets)[model.vertex_bone_indices.numpy()]
    np.add.at(weights, (np.arange(len(vertices))[:, None], columns), model.vertex_bone_weights.numpy())
    for name in ("spine1", "spine2", "spine3"):
        above = np.clip((vertices[:, 1] - REST_JOINTS[name][1]) / 0.1 + 0.5, 0, 1)
        weights[:, joint(name)] = weights[:, PARENTS[joint(name)]] * above
        weights[:, PARENTS[joint(name)]] *= 1 - above
    return weights


def follow(vertices: np.ndarray, weights: np.ndarray, joints: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """(V, 3): how the skin moves when the joints do, stretching evenly between each joint and its children."""
    result = np.zeros_like(vertices)
    for parent in range(len(PARENTS)):
        family = np.array([parent, *np.flatnonzero(np.array(PARENTS) == parent)])
        for axis in range(3):
            order = family[joints[family, axis].argsort()]
            stretch = np.interp(vertices[:, axis], joints[order, axis], moves[order, axis])
            is_long = np.ptp(joints[family, axis]) > 0.04
            result[:, axis] += weights[:, parent] * (stretch if is_long else moves[parent, axis])
    return result


def limb_turns(joints: np.ndarray, heads: dict[str, np.ndarray]) -> np.ndarray:
    """(24, 3, 3): global rotations that straighten the limbs, keep the soles flat and turn the palms down."""
    hip, knee, ankle, ball, shoulder, elbow, wrist, hand = (joints[joint(name)] for name in LIMB_BONES)
    elbow_axis, towards_thumb = np.cross(elbow - shoulder, wrist - elbow), heads["index_01_l"] - heads["pinky_01_l"]
    x, y, z = np.eye(3)

    def aim(bone: np.ndarray, along: np.ndarray, second: np.ndarray, towards: np.ndarray) -> np.ndarray:
        return Rotation.align_vectors([along, towards], [bone, second], weights=[np.inf, 1])[0].as_matrix()

    left = {
        ("left_hip",): aim(knee - hip, -y, z, z),
        ("left_knee",): aim(ankle - knee, -y, z, z),
        ("left_ankle", "left_foot"): aim(y, y, ball - ankle, z),
        ("left_shoulder",): aim(elbow - shoulder, x, elbow_axis, -y),
        ("left_elbow",): aim(wrist - elbow, x, elbow_axis, -y),
        ("left_wrist", "left_hand"): aim(hand - wrist, x, towards_thumb, z),
    }
    turns = np.tile(np.eye(3), (len(PARENTS), 1, 1))
    for names, turn in left.items():
        for name in names:
            turns[joint(name)], turns[MIRRORED_JOINTS[joint(name)]] = turn, MIRROR[:, None] * turn * MIRROR
    return turns


def t_pose(vertices: np.ndarray, heads: dict[str, np.ndarray], weights: np.ndarray) -> np.ndarray:
    """(V, 3): one phenotype, posed and stretched onto the mean skeleton."""
    joints = both_sides(REST_JOINTS | {name: heads[bone] + step for name, (bone, step) in LIMB_BONES.items()})
    turns, posed_joints = limb_turns(joints, heads), joints.copy()
    for child, parent in enumerate(PARENTS[1:], start=1):
        posed_joints[child] = posed_joints[parent] + turns[parent] @ (joints[child] - joints[parent])
    posed = np.einsum("vj,jab,vjb->va", weights, turns, vertices[:, None] - joints) + weights @ posed_joints
    return posed + follow(posed, weights, posed_joints, both_sides(REST_JOINTS) - posed_joints)


def reduce_mesh(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The left half of the skin with fewer faces, its seam untouched. Eyeballs and tongue are left out."""
    skin = max(trimesh.Trimesh(vertices, faces, process=False).split(), key=lambda part: len(part.faces))
    half = skin.submesh([skin.triangles_center[:, 0] > 0], append=True)
    return fast_simplification.simplify(half.vertices, half.faces, target_count=FACES_PER_SIDE, preserve_border=True)


def main() -> None:
    model = anny.Anny(rig="game_engine")
    weights = merged_weights(model, phenotype(model)[0])

    def shape(**changes: float) -> np.ndarray:
        return t_pose(*phenotype(model, **changes), weights)

    mean, rest_joints = shape(), both_sides(REST_JOINTS)
    sex, weight = (shape(gender=0.0) - shape(gender=1.0)) / 3, (shape(weight=1.0) - shape(weight=0.3)) / 1.5
    left, left_faces = reduce_mesh(mean, model.faces.numpy())
    on_seam = np.abs(left[:, 0]) < 1e-6
    twin = np.where(on_seam, np.arange(len(left)), len(left) + np.cumsum(~on_seam) - 1)
    nearest = KDTree(mean).query(left)[1]

    def whole(values: np.ndarray) -> np.ndarray:
        values = np.where(on_seam[:, None], values * [0, 1, 1], values)
        return np.concatenate([values, values[~on_seam] * MIRROR])

    vertices, weights = whole(left), weights[nearest]
    weights[on_seam] = (weights[on_seam] + weights[on_seam][:, MIRRORED_JOINTS]) / 2
    weights = np.concatenate([weights, weights[~on_seam][:, MIRRORED_JOINTS]])
    vertices[:, 1] = vertices[:, 1].clip(0, STATURE)
    # Build changes the flesh alone: neither the joints, nor the soles, nor the stature.
    fleshy = np.interp(vertices[:, 1], [0.02, 0.12, STATURE - 0.1, STATURE - 0.01], [0, 1, 1, 0])[:, None]
    vertices, rest_joints = vertices - rest_joints[0], rest_joints - rest_joints[0]

    vertex_basis = [vertices, STATURE_DEVIATION * vertices, *(fleshy * whole(way[nearest]) for way in (sex, weight))]
    joint_basis = [rest_joints, STATURE_DEVIATION * rest_joints, 0 * rest_joints, 0 * rest_joints]
    for steps in LENGTH_STEPS:
        moves = both_sides(steps)
        for child, parent in enumerate(PARENTS[1:], start=1):
            moves[child] += moves[parent]
        joint_basis.append(moves)
        vertex_basis.append(follow(vertices, weights, rest_joints, moves))
    np.savez_compressed(
        FREE_BODY_FILE,
        format_version=1,
        vertex_basis=np.array(vertex_basis, dtype=np.float32),
        joint_basis=np.array(joint_basis),
        faces=np.concatenate([left_faces, twin[left_faces][:, ::-1]]).astype(np.uint16),
        skin_weights=weights.astype(np.float32),
    )
    print(f"Wrote {FREE_BODY_FILE}: {len(vertices)} vertices, {FREE_BODY_FILE.stat().st_size / 1e6:.2f} MB")


if __name__ == "__main__":
    main()
