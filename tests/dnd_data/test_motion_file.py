import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dnd_data.errors import InputError
from dnd_data.motion import Motion

SHAPES = {
    "time": (5,), "poses": (5, 24, 3), "trans": (5, 3), "betas": (10,), "rest_joints": (24, 3), "segment_mass": (24,),
    "segment_com": (24, 3), "segment_inertia": (24, 3, 3), "joints_world": (5, 24, 3), "joints_camera": (5, 24, 3),
    "com": (5, 3), "contact": (5, 4), "contact_points": (5, 4, 3), "grf": (5, 4, 3), "joint_torques": (5, 23, 3),
    "residual": (5, 6), "camera_rotation": (5, 3, 3), "camera_position": (5, 3),
}  # fmt: skip


def random_motion(**changes):
    rng = np.random.default_rng(0)
    arrays = {name: rng.normal(size=shape).astype(np.float32) for name, shape in SHAPES.items()}
    flags = {"observed": np.ones(5, bool), "reliable": np.arange(5) > 1}
    return Motion(**{"fps": 30, "mass": 70, "body": "free"} | arrays | flags | changes)


@pytest.mark.parametrize("extras", [{}, {"notices": ("Mass assumed.", "Caméra <b>"), "intrinsics": np.eye(3)}])
def test_a_saved_motion_loads_unchanged(tmp_path, extras):
    motion = random_motion(**extras)
    motion.save(tmp_path / "result")
    loaded = Motion.load(tmp_path / "result")
    for field in dataclasses.fields(Motion):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(motion, field.name))
    with np.load(tmp_path / "result", allow_pickle=False) as file:
        assert all(file[name].dtype == np.float64 for name in (*SHAPES, "fps", "mass"))
        assert file["format_version"] == 1
        assert file["contact_names"].tolist() == ["left_heel", "left_toe", "right_heel", "right_toe"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "version 2"),
        ({"format_version": None}, "not a result"),
        ({"grf": None}, "lacks `grf`"),
        ({"grf": np.zeros((4, 4, 3))}, r"`grf` has shape \(4, 4, 3\), not \(5, 4, 3\)"),
        ({"fps": "fast"}, "`fps` holds"),
        ({"mass": np.nan}, "not a positive number"),
        ({"contact_joints": [7, 10, 8, 24]}, "no joint"),
        ({"betas": np.array([{}], dtype=object)}, "plain arrays"),
    ],
)
def test_a_wrong_file_is_refused_with_its_cause(tmp_path, changes, cause):
    path = tmp_path / "motion.npz"
    random_motion().save(path)
    arrays = dict(np.load(path)) | changes
    np.savez(path, **{name: value for name, value in arrays.items() if value is not None})
    with pytest.raises(InputError, match=cause):
        Motion.load(path)


@given(share=st.floats(0, 0.999))
def test_a_truncated_file_is_refused(tmp_path_factory, share):
    path = tmp_path_factory.mktemp("cut") / "motion.npz"
    random_motion().save(path)
    data = path.read_bytes()
    path.write_bytes(data[: int(share * len(data))])
    with pytest.raises(InputError, match="not a whole"):
        Motion.load(path)


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        Motion.load(tmp_path / "motion.npz")
