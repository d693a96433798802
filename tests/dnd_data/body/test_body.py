from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation
from support.captured import posed, walk

from dnd_data.body import load_body, pose_joints
from dnd_data.body.inertia import DENSITY, segment_moments
from dnd_data.body.proportions import measure_lengths
from dnd_data.body.retarget import ANKLES, retarget
from dnd_data.names import CONTACT_JOINTS, JOINT_NAMES, LIMB_JOINTS, PARENTS, mirror_order

BODY = load_body()
MEAN = torch.zeros(10, dtype=torch.float64)
SHAPES = torch.from_numpy(np.random.default_rng(0).standard_normal((6, 10)))
joint = JOINT_NAMES.index


def mesh_moments(betas):
    vertices, joints = BODY.rest_vertices(betas).numpy(), BODY.rest_joints(betas).numpy()
    return segment_moments(vertices, joints, BODY.faces.numpy(), BODY.skin_weights.numpy())


def test_the_mesh_is_closed_but_for_the_seam_where_its_halves_touch():
    edges = {(face[k], face[k - 1]) for face in BODY.faces.tolist() for k in range(3)}
    seam = [a for a, b in edges if (b, a) not in edges]
    assert (BODY.rest_vertices(MEAN)[seam, 0].abs() < 5e-4).all()


def test_moments_of_a_box_are_the_textbooks():
    size = np.array([0.2, 0.5, 0.3])
    corners = np.array([[x, y, z] for x in (0, 1) for y in (0, 1) for z in (0, 1)]) * size
    quads = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
    faces = np.array([triangle for a, b, c, d in quads for triangle in ((a, b, c), (a, c, d))])
    with np.errstate(invalid="ignore"):  # The other segments are empty.
        volume, centre, covariance = segment_moments(corners[None], np.ones((1, 24, 3)), faces, np.eye(24)[[0] * 8])
    assert volume[0, 0] == pytest.approx(size.prod())
    np.testing.assert_allclose(centre[0, 0], size / 2)
    np.testing.assert_allclose(covariance[0, 0], np.diag(size**2 / 12), atol=1e-12)


# Percent of body mass by Dempster (1955) and by de Leva (1996, men), who cut the hip and the neck in different places.
@pytest.mark.parametrize(
    ("parts", "published"),
    [
        (["left_hip"], (10.0, 14.16)),
        (["left_knee"], (4.65, 4.33)),
        (["left_ankle", "left_foot"], (1.45, 1.37)),
        (["left_shoulder"], (2.8, 2.71)),
        (["left_elbow"], (1.6, 1.62)),
        (["left_wrist", "left_hand"], (0.6, 0.61)),
        (["neck", "head"], (8.1, 6.94)),
        (["pelvis", "spine1", "spine2", "spine3", "left_collar", "right_collar"], (49.7, 43.46)),
    ],
)
def test_segment_masses_are_near_published_ones(parts, published):
    percent = BODY.skeleton(MEAN, 100.0).segment_mass[[joint(part) for part in parts]].sum()
    assert 0.85 * min(published) < percent < 1.16 * max(published)


# Dempster's centre, from the proximal joint, and transverse radius of gyration, over the segment's length.
@pytest.mark.parametrize(
    ("part", "centre", "radius"),
    [
        ("left_hip", 0.433, 0.323),
        ("left_knee", 0.433, 0.302),
        ("left_shoulder", 0.436, 0.322),
        ("left_elbow", 0.43, 0.303),
    ],
)
def test_limb_centres_and_radii_are_near_published_ones(part, centre, radius):
    skeleton, index = BODY.skeleton(MEAN), joint(part)
    length = (skeleton.rest_joints[PARENTS.index(index)] - skeleton.rest_joints[index]).norm()
    gyration = (skeleton.segment_inertia[index, 2, 2] / skeleton.segment_mass[index]).sqrt()
    assert float(skeleton.segment_com[index].norm() / length) == pytest.approx(centre, abs=0.06)
    assert float(gyration / length) == pytest.approx(radius, abs=0.035)


def test_the_linear_inertias_follow_the_shaped_mesh():
    volume, centre, _ = mesh_moments(SHAPES)
    skeleton, mass = BODY.skeleton(SHAPES, 1.0), volume * DENSITY
    np.testing.assert_allclose(skeleton.segment_mass, mass / mass.sum(1, keepdims=True), rtol=0.08)
    np.testing.assert_allclose(skeleton.rest_joints + skeleton.segment_com, centre, atol=0.006)


def test_extreme_shapes_are_possible_symmetric_solids():
    skeleton = BODY.skeleton(3 * SHAPES, 80.0)
    moments = torch.linalg.eigvalsh(skeleton.segment_inertia)
    assert (moments > 0).all() and (moments[..., 0] + moments[..., 1] >= moments[..., 2]).all()
    np.testing.assert_allclose(skeleton.segment_mass.sum(-1), 80)
    np.testing.assert_allclose(skeleton.segment_mass, skeleton.segment_mass[:, mirror_order(JOINT_NAMES)], rtol=1e-4)


def test_default_mass_follows_bone_length():
    taller = BODY.with_height(MEAN, 1.1 * BODY.height(MEAN))
    np.testing.assert_allclose(BODY.skeleton(torch.stack([MEAN, taller])).segment_mass.sum(-1), [75, 82.5], rtol=1e-4)


def test_contact_points_lie_on_the_soles():
    skeleton = BODY.skeleton(SHAPES)
    contacts = skeleton.rest_joints[:, CONTACT_JOINTS] + skeleton.contact_offsets
    assert (contacts[..., 1] - BODY.rest_vertices(SHAPES)[..., 1].amin(-1, keepdim=True)).abs().max() < 0.002


def test_a_new_height_keeps_the_proportions():
    grown = BODY.with_height(SHAPES[0], 1.95)
    assert float(np.ptp(BODY.rest_vertices(grown)[:, 1].numpy())) == pytest.approx(1.95, abs=0.002)
    before, after = (measure_lengths(BODY.rest_joints(betas).numpy()) for betas in (SHAPES[0], grown))
    np.testing.assert_allclose(after / before, 1.95 / BODY.height(SHAPES[0]), rtol=1e-3)


def test_a_fitted_shape_has_the_measured_lengths():
    joints = BODY.rest_joints(2 * SHAPES[1]).expand(3, -1, -1).clone()
    joints[0] = torch.nan
    fitted = BODY.rest_joints(BODY.fit_betas(joints))
    np.testing.assert_allclose(measure_lengths(fitted.numpy()), measure_lengths(joints.numpy()), atol=5e-4)


def test_kinematics_and_skinning_match_a_walk_down_the_tree():
    rest, local = BODY.rest_joints(SHAPES[2]), Rotation.random(24, rng=0)
    turns, places = [local[0]], [np.array([1.0, 2.0, 3.0])]
    for child, parent in enumerate(PARENTS[1:], start=1):
        turns.append(turns[parent] * local[child])
        places.append(places[parent] + turns[parent].apply((rest[child] - rest[parent]).numpy()))
    pose = torch.from_numpy(local.as_matrix()), torch.from_numpy(places[0])
    np.testing.assert_allclose(pose_joints(rest, *pose)[1], places, atol=1e-12)
    skin = BODY.rest_vertices(SHAPES[2])
    carried = [turn.apply((skin - at).numpy()) + place for turn, at, place in zip(turns, rest, places, strict=True)]
    expected = np.einsum("vj,jvx->vx", BODY.skin_weights.numpy(), carried)
    np.testing.assert_allclose(BODY.vertices(SHAPES[2], *pose), expected, atol=1e-12)


def test_the_skeleton_is_differentiable_in_the_shape():
    assert torch.autograd.gradcheck(
        lambda betas: BODY.skeleton(betas).segment_inertia, SHAPES[3].clone().requires_grad_(), fast_mode=True
    )


def test_retargeting_keeps_the_ankles_of_a_lopsided_skeleton():
    track = walk()
    rest = BODY.rest_joints(SHAPES[4]) + torch.from_numpy(np.random.default_rng(1).normal(0, 0.005, (24, 3)))
    turns, joints = (x.numpy() for x in pose_joints(rest, *map(torch.from_numpy, (track.rotations, track.pelvis))))
    rotations, pelvis, betas = retarget(BODY, joints, turns)
    result = posed(replace(track, rotations=rotations, pelvis=pelvis, betas=betas))[1]
    error = np.linalg.norm(result - joints, axis=-1)
    assert error[:, ANKLES].max() < 0.003
    assert error[:, LIMB_JOINTS].mean() < 0.01
    np.testing.assert_allclose(rotations @ rotations.mT, np.broadcast_to(np.eye(3), rotations.shape), atol=1e-9)
