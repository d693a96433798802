import io

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from support.captured import FPS, Y_UP, in_camera, keypoints, posed, walk
from support.read_checks import assert_refused, read

from dnd_data.body import RETARGETED_NOTICE, pose_joints
from dnd_data.body.smpl_poses import AVERAGE_SMPL_JOINTS
from dnd_data.names import KEYPOINT_NAMES, LIMB_JOINTS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
POINTS = in_camera(keypoints())
KEYPOINTS = {"fps": FPS, "keypoints": POINTS, "keypoint_names": KEYPOINT_NAMES}
POSES = {
    "fps": FPS,
    "frame": "world",
    "poses": Rotation.from_matrix(walk().rotations.reshape(-1, 3, 3)).as_rotvec().reshape(-1, 72),
    "trans": walk().pelvis - AVERAGE_SMPL_JOINTS[0],
}


def saved(arrays, **changes):
    file = io.BytesIO()
    np.savez(file, **{key: value for key, value in (arrays | changes).items() if value is not None})
    return file.getvalue()


def test_keypoints_are_found_by_name_among_others():
    names = [name.upper() for name in (*KEYPOINT_NAMES[::-1], "left_eye")]
    points = np.concatenate([POINTS[:, ::-1], POINTS[:, :1]], 1).astype(np.float32)
    track = read(saved(KEYPOINTS, keypoints=points, keypoint_names=np.array(names, dtype="S")))
    assert (track.fps, track.frame) == (FPS, "camera")
    np.testing.assert_allclose(track.points, POINTS, atol=1e-6)


def test_the_twelve_limb_joints_suffice_and_gaps_stay():
    points = keypoints()[:, :12].copy()
    points[3:6] = np.nan
    track = read(saved(KEYPOINTS, keypoints=points, keypoint_names=KEYPOINT_NAMES[:12], frame="world"))
    np.testing.assert_array_equal(track.points[:, :12], points)
    assert np.isnan(track.points[:, 12:]).all()


def test_the_cameras_rotation_is_passed_on():
    rotation = Rotation.random(len(POINTS), rng=0).as_matrix()
    rotation[7] = np.nan
    np.testing.assert_allclose(read(saved(KEYPOINTS, camera_rotation=rotation)).camera_rotation, rotation, atol=1e-9)


def test_the_cameras_position_is_passed_on_where_its_rotation_is_known():
    rotation, position = Rotation.random(len(POINTS), rng=0).as_matrix(), POINTS[:, 0].copy()
    rotation[7], position[9, 1] = np.nan, np.nan
    track = read(saved(KEYPOINTS, camera_rotation=rotation, camera_position=position))
    position[[7, 9]] = np.nan
    np.testing.assert_array_equal(track.camera_position, position)
    assert not track.notices


def test_a_fast_capture_is_thinned_with_its_camera():
    rotation = Rotation.random(len(POINTS), rng=0).as_matrix()
    track = read(saved(KEYPOINTS, fps=300, camera_rotation=rotation, camera_position=POINTS[:, 0]))
    assert (track.fps, len(track), len(track.camera_rotation)) == (150, 20, 20)
    np.testing.assert_array_equal(track.camera_position, track.points[:, 0])


@pytest.mark.parametrize(("count", "lacking"), [(6, "shoulders, elbows, wrists"), (8, "elbows, wrists")])
def test_legs_suffice(count, lacking):
    names = KEYPOINT_NAMES[:count]
    track = read(saved(KEYPOINTS, keypoints=keypoints()[:, :count], keypoint_names=names, frame="world"))
    np.testing.assert_array_equal(track.points[:, :count], keypoints()[:, :count])
    assert np.isnan(track.points[:, count:]).all()
    assert f"lacks the {lacking}." in track.notices[0]


def test_points_at_made_up_depths_get_a_notice():
    points = keypoints().copy()
    points[..., 1] = points[0, :, 1]
    assert "no depth" in read(saved(KEYPOINTS, keypoints=points, frame="world")).notices[0]


def test_smpl_poses_are_retargeted_with_a_notice():
    poses = POSES["poses"].copy()
    poses[0] = np.nan
    track = read(saved(POSES, poses=poses, betas=np.ones(10)))
    joints = pose_joints(*map(torch.from_numpy, (AVERAGE_SMPL_JOINTS, walk().rotations, walk().pelvis)))[1].numpy()
    assert np.linalg.norm(posed(track)[1] - joints, axis=-1)[1:, LIMB_JOINTS].mean() < 0.005
    assert np.isnan(track.pelvis[0]).all()
    assert RETARGETED_NOTICE in track.notices


@pytest.mark.parametrize(
    ("arrays", "changes", "cause"),
    [
        (KEYPOINTS, {"fps": None}, "no fps"),
        (KEYPOINTS, {"fps": 5}, "outside 10 to 2000"),
        (KEYPOINTS, {"fps": np.nan}, "outside 10 to 2000"),
        (KEYPOINTS, {"frame": "lab"}, "frame is 'lab'"),
        (KEYPOINTS, {"keypoints": POINTS[..., :2]}, "has shape"),
        (KEYPOINTS, {"keypoints": POINTS[:0]}, "no complete left_hip"),
        (KEYPOINTS, {"keypoints": POINTS[:2]}, "at least 3"),
        (KEYPOINTS, {"keypoints": 1000 * POINTS}, "in metres"),
        (KEYPOINTS, {"keypoints": POINTS - POINTS[:, :2].mean(1, keepdims=True)}, "hip-centred"),
        (KEYPOINTS, {"keypoints": POINTS * [-1, 1, 1]}, "left-handed"),
        (KEYPOINTS, {"keypoints": POINTS[:, :12] * [-1, 1, 1], "keypoint_names": KEYPOINT_NAMES[:12]}, "left-handed"),
        (KEYPOINTS, {"keypoints": keypoints() + np.array([0, 0, 3])}, 'frame="world"'),
        (KEYPOINTS, {"keypoints": keypoints() @ Y_UP.T, "frame": "world"}, r"stands along \+y"),
        (KEYPOINTS, {"keypoint_names": np.array(KEYPOINT_NAMES, dtype=object)}, "Python objects"),
        (KEYPOINTS, {"keypoint_names": KEYPOINT_NAMES[1:]}, "does not name its 25"),
        (KEYPOINTS, {"keypoint_names": (*KEYPOINT_NAMES[:-1], "nose")}, "more than once"),
        (KEYPOINTS, {"camera_rotation": np.ones((len(POINTS), 3, 3))}, "not rotations"),
        (KEYPOINTS, {"camera_position": POINTS[:, 0]}, "without camera_rotation"),
        (KEYPOINTS, {"keypoints": POINTS * [1, 1, 0] + [0, 0, 4]}, "no depth"),
        (POSES, {"trans": None}, "no trans"),
        (POSES, {"trans": 0 * POSES["trans"]}, "hip-centred"),
        (POSES, {"trans": 1000 * POSES["trans"]}, "too large to be metres"),
        (POSES, {"poses": np.degrees(POSES["poses"])}, "degrees"),
        ({"format_version": 1, "grf": 0, "fps": FPS}, {}, "a result, not an input"),
        ({"joints": POINTS}, {}, "neither keypoints nor poses"),
    ],
)
def test_refusals_name_the_cause(arrays, changes, cause):
    assert_refused(saved(arrays, **changes), cause)


def test_a_truncated_archive_is_refused():
    assert_refused(saved(KEYPOINTS)[:5000], "cut short")
