import av
import numpy as np
import pytest
from support.known_motion import MASS, body, walker, with_absence
from support.known_movements import with_contact

from dnd.exports.overlay import write_overlay
from dnd.video.h264 import H264Writer
from dnd_data.names import GRAVITY

SIZE, GREEN = (640, 480), (10, 110, 10)
INTRINSICS = np.array([[600.0, 0, 320], [0, 600, 240], [0, 0, 1]])


def test_the_body_and_its_force_are_drawn_where_the_camera_sees_them(tmp_path):
    motion = walker(0.6, intrinsics=INTRINSICS)
    motion = with_absence(with_contact(motion, "back_load", motion.com - [0.5, 0, 0], [0, 0, -300]), 0, 3)
    with H264Writer(tmp_path / "green.mp4", motion.fps, SIZE, 640, {"preset": "ultrafast"}) as writer:
        for _ in range(len(motion)):
            writer.add(np.full((*SIZE[::-1], 3), GREEN, np.uint8))
    write_overlay(motion, body(), tmp_path / "green.mp4", tmp_path / "overlay.mp4")
    with av.open(tmp_path / "overlay.mp4") as container:
        assert container.streams.video[0].codec_context.name == "h264"
        frames = list(container.decode(video=0))
    np.testing.assert_allclose([frame.time for frame in frames], motion.time, atol=1e-4)
    assert np.abs(frames[1].to_ndarray(format="rgb24").astype(int) - GREEN).max() <= 4

    row = 16
    image = frames[row].to_ndarray(format="rgb24").astype(int)

    def colour_at(point):
        x, y, z = INTRINSICS @ motion.camera_rotation[row].T @ (point - motion.camera_position[row])
        return image[int(y / z), int(x / z)]

    for joint in ("head", "spine3", "right_knee", "right_elbow"):
        assert colour_at(motion.joints_world[row, motion.joint_names.index(joint)])[2] > 60
    assert colour_at(motion.joints_world[row, 0] + [0.6, 0, 0]) == pytest.approx(GREEN, abs=6)
    force, points = motion.grf[row, :2], motion.contact_points[row, :2]
    arrow = np.average(points, axis=0, weights=force[:, 2]) + 0.95 * force.sum(0) / (MASS * GRAVITY)
    red, _, blue = colour_at(arrow)
    assert blue > red + 100
    assert colour_at(motion.com[row] - [0.5, 0, 0.38]) == pytest.approx((142, 68, 173), abs=40)
