"""The model of the detector's errors, fitted to a made-up detector whose errors are known."""

import numpy as np
import pytest
import roma
import torch
from support.filmed import body, take

from dnd_data.body import pose_joints
from dnd_data.body.points import body_keypoints, turn_root
from dnd_data.simulate.cameras import look_at
from dnd_data.simulate.detector_errors import DetectorErrors

CLIPS, FRAMES, FLATTENING = 40, 32, 0.5


def walks(azimuths):
    """Poses in the frames of cameras 4 m away. At azimuth 0 they see the walker from behind."""
    walk = take("walk_and_jump")
    start = int((walk.pelvis[FRAMES:] - walk.pelvis[:-FRAMES]).norm(dim=-1).argmax())
    travel = (walk.pelvis[start + FRAMES] - walk.pelvis[start]) * torch.tensor([1, 1, 0])
    eyes = -roma.euler_to_rotmat("z", torch.tensor(azimuths)[:, None].float()) @ travel
    turns = torch.from_numpy(look_at(eyes.numpy(), np.zeros(3))).float().mT[:, None]
    rotations = turn_root(walk.rotations[start : start + FRAMES].expand(len(turns), -1, -1, -1, -1), turns)
    pelvis, betas = torch.tensor([0.0, 0.0, 4.0]).expand(len(turns), FRAMES, 3), torch.zeros(len(turns), 10)
    orientations = pose_joints(body().rest_joints(betas)[:, None], rotations, pelvis)[0]
    poses = {"rotations": rotations.numpy(), "pelvis": pelvis.numpy(), "betas": betas.numpy()}
    return poses, body_keypoints(body(), betas, rotations, pelvis).numpy(), orientations.numpy()


def stride_kept(points, errors):
    """The share of the ankles' swing in depth that is left."""
    true, wrong = (x[:, :, 4, 2] - x[:, :, 5, 2] for x in (points, errors))
    return 1 + np.polyfit(true.ravel(), wrong.ravel(), 1)[0]


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """Its detector halves depth, and its image points jitter only when it sees the person from ahead."""
    azimuths = np.linspace(-np.pi, np.pi, CLIPS)
    poses, points, _ = walks(azimuths)
    jitter = np.random.default_rng(0).normal(0, 0.03 / 4, (*points.shape[:3], 2))
    rays = points[..., :2] / points[..., 2:] + jitter * (np.abs(azimuths) > np.pi / 2)[:, None, None, None]
    flattened = points * [1, 1, FLATTENING] + [0, 0, 4 * (1 - FLATTENING)]
    path = tmp_path_factory.mktemp("errors") / "errors.npz"
    DetectorErrors.fit(poses | {"points": flattened, "rays": rays, "split": np.full(CLIPS, "train")}, body()).save(path)
    return DetectorErrors.load(path)


def test_the_flattening_of_depth_is_learned_in_full(fitted):
    _, points, orientations = walks(np.linspace(-0.3, 0.3, 32))
    in_space, _ = fitted.sample(points, orientations, np.random.default_rng(0))
    assert stride_kept(points, in_space) == pytest.approx(FLATTENING, abs=0.07)


def test_what_is_left_over_is_replayed_for_the_side_that_it_was_seen_from(fitted):
    def jitter(azimuth):
        in_image = fitted.sample(*walks(np.full(32, azimuth))[1:], np.random.default_rng(0))[1]
        return np.median(np.diff(in_image[..., :2], 2, axis=1).std((1, 2, 3))) / np.sqrt(6)

    assert jitter(np.pi) == pytest.approx(0.03, rel=0.25)
    assert jitter(0.0) < 0.008


def test_the_shipped_model_shrinks_a_stride_from_behind_as_the_real_detector_does():
    _, points, orientations = walks(np.zeros(32))
    detected = DetectorErrors.load().sample(points, orientations, np.random.default_rng(0))[0]
    assert 0.1 < stride_kept(points, detected) < 0.55
