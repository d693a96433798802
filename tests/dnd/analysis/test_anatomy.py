import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.known_motion import FACING_X, posed, standing, walker, with_absence

from dnd.analysis.anatomy import joint_coordinates, leg_moments, pelvis_angles
from dnd_data.names import JOINT_NAMES

FORWARD, LEFT, UP = np.eye(3)


def arms_down():
    poses = standing()
    poses[:, 16, 2], poses[:, 17, 2] = -np.pi / 2, np.pi / 2
    return poses


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize(
    ("name", "joint", "tip", "direction"),
    [
        ("{}_hip_flexion", "{}_hip", "{}_knee", "forward"),
        ("{}_hip_adduction", "{}_hip", "{}_knee", "inward"),
        ("{}_hip_internal_rotation", "{}_hip", "{}_foot", "inward"),
        ("{}_knee_flexion", "{}_knee", "{}_ankle", "backward"),
        ("{}_ankle_dorsiflexion", "{}_ankle", "{}_foot", "up"),
        ("{}_ankle_inversion", "{}_ankle", "{}_foot", "inward"),
        ("{}_shoulder_flexion", "{}_shoulder", "{}_elbow", "forward"),
        ("{}_shoulder_adduction", "{}_shoulder", "{}_elbow", "inward"),
        ("{}_elbow_flexion", "{}_elbow", "{}_wrist", "forward"),
        ("trunk_flexion", "spine1", "head", "forward"),
        ("trunk_right_bending", "spine1", "head", "right"),
        ("trunk_left_rotation", "spine1", "right_shoulder", "forward"),
    ],
)
def test_a_positive_angle_moves_the_body_as_its_name_says(side, name, joint, tip, direction):
    name, joint, tip = name.format(side), JOINT_NAMES.index(joint.format(side)), JOINT_NAMES.index(tip.format(side))
    inward = -LEFT if side == "left" else LEFT
    direction = {"forward": FORWARD, "backward": -FORWARD, "up": UP, "inward": inward, "right": -LEFT}[direction]
    poses = np.repeat(arms_down(), 7, axis=0)
    poses[1:, joint] = (
        Rotation.from_rotvec(poses[0, joint]) * Rotation.from_rotvec(0.3 * np.r_[np.eye(3), -np.eye(3)])
    ).as_rotvec()
    motion = posed(poses)
    angle = joint_coordinates(motion)[name].angle
    assert abs(angle[0]) < 0.02
    assert angle.max() - angle[0] == pytest.approx(0.3, abs=0.005)
    assert (motion.joints_world[angle.argmax(), tip] - motion.joints_world[0, tip]) @ direction > 0.005


@given(seed=st.integers(0, 10_000))
def test_moments_times_angular_rates_are_the_joints_power(seed):
    rng, step = np.random.default_rng(seed), 1e-6
    start, velocity = Rotation.from_rotvec(rng.uniform(-0.7, 0.7, (24, 3))), rng.normal(size=(24, 3))
    poses = np.stack([start.as_rotvec(), (start * Rotation.from_rotvec(step * velocity)).as_rotvec()])
    torques = rng.normal(0, 50, (23, 3))
    motion = posed(poses, joint_torques=np.stack([torques, torques]))
    for joint in (f"{side}_{part}" for side in ("left", "right") for part in ("hip", "knee", "ankle")):
        power = sum(c.moment[0] * np.diff(c.angle)[0] / step for c in joint_coordinates(motion, (joint,)).values())
        index = JOINT_NAMES.index(joint)
        assert power == pytest.approx(torques[index - 1] @ velocity[index], abs=0.01)


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_force_ahead_of_the_leg_needs_hip_extensors_knee_flexors_and_plantarflexors(side):
    joints = [JOINT_NAMES.index(f"{side}_{part}") for part in ("hip", "knee", "ankle")]
    places, torques = posed(standing()).joints_world[0, joints], np.zeros((1, 23, 3))
    point = places[2] + 0.1 * FORWARD
    torques[0, np.array(joints) - 1] = FACING_X.inv().apply(-np.cross(point - places, 500 * UP))
    moments = leg_moments(posed(standing(), joint_torques=torques), side)
    np.testing.assert_allclose(np.ravel(moments), -50, atol=0.5)


def test_the_pelvis_is_described_from_its_heading():
    poses = standing()
    poses[0, 0] = (Rotation.from_euler("ZXY", [2.0, 0.1, 0.2]) * FACING_X).as_rotvec()
    np.testing.assert_allclose(np.ravel(list(pelvis_angles(posed(poses)).values())), [2.0, 0.1, 0.2], atol=1e-9)


def test_absent_rows_have_no_angles():
    motion = with_absence(walker(2), 10, 20)
    for coordinate in joint_coordinates(motion).values():
        np.testing.assert_array_equal(np.isfinite(coordinate), [motion.present] * 2)
