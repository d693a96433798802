"""Each export is read back by someone else's program, and compared with the motion."""

import csv
import dataclasses
import json
import shutil
import subprocess
import sysconfig

import numpy as np
import pytest
import torch
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation
from support.known_motion import body, posed, walker, with_absence
from support.known_movements import WEIGHT, moved, sitter, stepper, with_contact

from dnd.analysis.anatomy import joint_coordinates
from dnd.exports.loads import combine_contacts
from dnd.jobs.results import Origin, write_everybody, write_outputs

MILLIMETRE, NEWTON = 1e-3, 1.0
WORLD_FROM_Y_UP = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])
GAP = slice(20, 26)
DEVIATIONS = ("foot_force_std", "leg_angle_std", "leg_moment_std")
VALIDATE = """
require("gltf-validator").validateBytes(new Uint8Array(require("fs").readFileSync(process.argv[1])))
  .then((report) => console.log(JSON.stringify(report.issues)));
"""


@pytest.fixture(scope="module")
def motion():
    """Tumbles far from the origin and through gimbal lock, with every kind of force, and is absent for a while."""
    rng, walk = np.random.default_rng(0), walker(1.5, 29.97)
    poses = rng.normal(0, 0.5, (24, 3)) + np.cumsum(rng.normal(0, 0.15, walk.poses.shape), axis=0)
    poses[5, 1:] = [np.pi / 2, 0, 0]
    tumbling = posed(poses, walk.com + np.array([6.0, -4.5, 0.0]), walk.fps)
    forces = {
        "contact_names": (*walk.contact_names, "left_hand"),
        "contact_joints": np.array([*walk.contact_joints, 22]),
        "contact": np.pad(walk.contact, ((0, 0), (0, 1))),
        "contact_points": np.concatenate([tumbling.contact_points, tumbling.joints_world[:, [22]]], axis=1),
        "grf": np.concatenate([walk.grf, rng.uniform(-90, 90, (len(walk), 1, 3))], axis=1),
        "joint_torques": rng.normal(0, 40, walk.joint_torques.shape),
        "intrinsics": np.array([[900.0, 0, 640], [0, 900, 360], [0, 0, 1]]),
    }
    deviations = {name: rng.uniform(0, 1, (len(walk), 2, 3)) for name in DEVIATIONS}
    motion = dataclasses.replace(tumbling, **forces, **deviations)
    for name, joint in {"seat": 0, "left_hand_load": 22, "back_load": 9}.items():
        motion = with_contact(motion, name, motion.joints_world[:, joint] + 0.1, rng.normal(0, 90, (len(walk), 3)))
    return with_absence(motion, GAP.start, GAP.stop)


@pytest.fixture(scope="module")
def folder(motion, tmp_path_factory):
    folder = tmp_path_factory.mktemp("exports") / "Zoë's walk"
    write_outputs(motion, folder, ("bvh", "gltf", "opensim", "csv"), Origin(title="walk"))
    return folder


def read_with_assimp(path, scratch):
    # The one that comes with pin. Version 5, which a system may have, misreads a glTF camera's field of view.
    if not (assimp := shutil.which("assimp", path=sysconfig.get_path("scripts"))):
        pytest.skip("needs the assimp command that is installed with pin")
    subprocess.run([assimp, "export", path, scratch / "scene.json", "-fassjson"], check=True, capture_output=True)
    return json.loads((scratch / "scene.json").read_text())


def animate(scene, frames):
    """Each node's transform into our world, (T, 4, 4), and the keys' times in seconds."""
    (animation,) = scene["animations"]
    channels, transforms = {channel["name"]: channel for channel in animation["channels"]}, {}

    def visit(node, parent):
        local = np.tile(np.reshape(node["transformation"], (4, 4)).astype(float), (frames, 1, 1))
        if channel := channels.get(node["name"]):
            local[:, :3, 3] = [value for _, value in channel["positionkeys"]]
            quaternions = [value for _, value in channel["rotationkeys"]]
            local[:, :3, :3] = Rotation.from_quat(quaternions, scalar_first=True).as_matrix()
        transforms[node["name"]] = parent @ local
        for child in node.get("children", []):
            visit(child, transforms[node["name"]])

    world = np.eye(4)
    world[:3, :3] = WORLD_FROM_Y_UP
    visit(scene["rootnode"], world)
    return transforms, np.array([tick for tick, _ in animation["channels"][0]["rotationkeys"]]) / animation[
        "tickspersecond"
    ]


@pytest.mark.parametrize("name", ["motion.bvh", "motion.glb"])
def test_assimp_finds_every_joint_in_its_place(motion, folder, tmp_path, name):
    transforms, times = animate(read_with_assimp(folder / name, tmp_path), len(motion))
    joints = np.stack([transforms[joint][:, :3, 3] for joint in motion.joint_names], axis=1)
    assert np.linalg.norm(joints - motion.joints_world, axis=-1)[motion.present].max() < 0.1 * MILLIMETRE
    np.testing.assert_allclose(times, motion.time, atol=1e-4)
    np.testing.assert_allclose(joints[GAP] - joints[GAP.start - 1], 0, atol=1e-6)


def test_assimp_skins_the_body_and_places_the_camera(motion, folder, tmp_path):
    scene, row = read_with_assimp(folder / "motion.glb", tmp_path), 12
    transforms, _ = animate(scene, len(motion))
    (mesh,) = scene["meshes"]
    rest = np.reshape(mesh["vertices"], (-1, 3))
    skinned = np.zeros_like(rest)
    for bone in mesh["bones"]:
        transform = transforms[bone["name"]][row] @ np.reshape(bone["offsetmatrix"], (4, 4))
        vertices, weights = np.array(bone["weights"]).T
        rows = vertices.astype(int)
        skinned[rows] += weights[:, None] * (rest[rows] @ transform[:3, :3].T + transform[:3, 3])
    pose = (motion.betas, Rotation.from_rotvec(motion.poses[row]).as_matrix(), motion.joints_world[row, 0])
    expected = body().vertices(*map(torch.tensor, pose)).numpy()
    at_rest = body().rest_vertices(torch.tensor(motion.betas)).numpy()
    _, order = KDTree(at_rest - at_rest.min(0)).query(rest - rest.min(0))  # Assimp sorts the vertices anew.
    error = np.linalg.norm(skinned - expected[order], axis=1)
    is_exact = (body().skin_weights.numpy()[order] > 0).sum(1) <= 4  # Game engines allow a vertex four joints.
    assert error[is_exact].max() < 0.1 * MILLIMETRE and error.max() < 6 * MILLIMETRE

    camera = transforms["camera"][motion.present]
    np.testing.assert_allclose(camera[:, :3, 3], motion.camera_position[motion.present], atol=0.1 * MILLIMETRE)
    np.testing.assert_allclose(camera[:, :3, :3] * [1, -1, -1], motion.camera_rotation[motion.present], atol=1e-5)
    assert scene["cameras"][0]["horizontalfov"] == pytest.approx(2 * np.arctan(640 / 900), abs=1e-4)


def test_the_khronos_validator_has_no_complaint(folder):
    find = ["node", "-e", "require.resolve('gltf-validator')"]
    if not shutil.which("node") or subprocess.run(find, capture_output=True).returncode:
        pytest.skip("needs node, with the gltf-validator package on NODE_PATH")
    answer = subprocess.run(["node", "-e", VALIDATE, folder / "motion.glb"], check=True, capture_output=True)
    assert json.loads(answer.stdout)["messages"] == []


def test_bvh_angles_never_jump(motion, folder):
    channels = np.loadtxt((folder / "motion.bvh").read_text().partition("Frame Time")[2].splitlines()[1:])
    assert channels.shape == (len(motion), 75)
    assert np.abs(np.diff(channels[:, 3:], axis=0)).max() <= 180


@pytest.fixture(scope="module")
def opensim():
    opensim = pytest.importorskip("opensim")
    opensim.Logger.removeFileSink()
    opensim.Logger.setLevelString("off")
    return opensim


def test_opensim_reads_the_markers(opensim, motion, folder):
    table = opensim.TimeSeriesTableVec3(str(folder / "markers.trc"))
    assert table.getColumnLabels()[:24] == motion.joint_names
    assert table.getTableMetaDataAsString("Units") == "m"
    flat = table.flatten()  # Its matrix is only a view, so it must stay alive.
    points = flat.getMatrix().to_numpy().reshape(len(motion), -1, 3) @ WORLD_FROM_Y_UP.T
    expected = np.concatenate([motion.joints_world, motion.contact_points], axis=1)
    np.testing.assert_allclose(points, expected, atol=0.1 * MILLIMETRE, rtol=0)
    np.testing.assert_allclose(table.getIndependentColumn(), motion.time, atol=1e-6)


def test_opensim_applies_the_same_forces_and_moments(opensim, motion, folder):
    """The loads act on free, weightless bodies at the origin, so inverse dynamics gives each one's wrench."""
    contacts = {"calcn_l": [0, 1], "calcn_r": [2, 3], "hand_l": [4, 6], "pelvis": [5], "torso": [7]}
    model = opensim.Model()
    model.setGravity(opensim.Vec3(0))
    for name in contacts:
        segment = opensim.Body(name, 1.0, opensim.Vec3(0), opensim.Inertia(1.0))
        model.addBody(segment)
        model.addJoint(opensim.FreeJoint(name + "_joint", model.getGround(), segment))
    loads = opensim.ExternalLoads(str(folder / "external_loads.xml"), True)
    model.addModelComponent(loads)
    loads.thisown = False  # The model owns it now.
    state = model.initSystem()
    solver = opensim.InverseDynamicsSolver(model)
    forces, points = np.nan_to_num(motion.grf), np.nan_to_num(motion.contact_points)
    for row, time in enumerate(motion.time):
        state.setTime(time)
        applied = -solver.solve(state, opensim.Vector(30, 0.0)).to_numpy().reshape(5, 2, 3) @ WORLD_FROM_Y_UP.T
        for (moment, force), indices in zip(applied, contacts.values(), strict=True):
            np.testing.assert_allclose(force, forces[row, indices].sum(0), atol=0.1 * NEWTON)
            # About the body, where the moment is small enough to show an error of a millimetre.
            pivot = np.nan_to_num(motion.com[row])
            expected = np.cross(points[row, indices] - pivot, forces[row, indices]).sum(0)
            np.testing.assert_allclose(moment - np.cross(pivot, force), expected, atol=0.02)


def test_the_csv_holds_the_motion_with_blanks_where_nobody_is(motion, folder):
    with (folder / "motion.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert rows[GAP.start]["left_foot_force_z_N"] == ""
    table = {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0]}

    def vector(name, unit):
        return np.column_stack([table[f"{name}_{axis}_{unit}"] for axis in "xyz"])

    joints = np.stack([vector(name, "m") for name in motion.joint_names], axis=1)
    np.testing.assert_allclose(joints, motion.joints_world, atol=0.1 * MILLIMETRE, rtol=0)
    np.testing.assert_array_equal(table["reliable"], motion.reliable)
    for name, indices in {
        "left_foot": [0, 1],
        "right_foot": [2, 3],
        "left_hand": [4],
        "seat": [5],
        "back_load": [7],
    }.items():
        np.testing.assert_allclose(vector(f"{name}_force", "N"), motion.grf[:, indices].sum(1), atol=0.01 * NEWTON)
        arms = motion.contact_points[:, indices] - vector(f"{name}_cop", "m")[:, None]
        moment = np.cross(arms, motion.grf[:, indices]).sum(1)
        np.testing.assert_allclose(vector(f"{name}_torque", "Nm"), moment, atol=0.02)
    for name, coordinate in joint_coordinates(motion).items():
        np.testing.assert_allclose(np.radians(table[f"{name}_deg"]), coordinate.angle, atol=1e-4)
        np.testing.assert_allclose(table[f"{name}_moment_Nm"], coordinate.moment, atol=1e-3)
    np.testing.assert_allclose(vector("right_foot_force_std", "N"), motion.foot_force_std[:, 1], atol=1e-3)
    np.testing.assert_allclose(
        table["right_knee_flexion_std_deg"], np.degrees(motion.leg_angle_std[:, 1, 1]), atol=1e-3
    )
    np.testing.assert_allclose(
        table["left_ankle_dorsiflexion_moment_std_Nm"], motion.leg_moment_std[:, 0, 2], atol=1e-3
    )


def test_further_columns_move_none_of_those_that_every_csv_has(folder, tmp_path):
    (plain,) = write_outputs(walker(0.2), tmp_path, ("csv",), Origin(title="walk"))
    usual, more = (path.read_text().partition("\n")[0].split(",") for path in (plain, folder / "motion.csv"))
    assert more[: len(usual)] == usual and len(more) == len(set(more)) > len(usual)
    assert (usual[3], usual[21], usual[-1]) == (
        "left_foot_force_x_N",
        "left_heel_contact_probability",
        "right_hand_z_m",
    )


def test_on_a_ramp_the_centre_of_pressure_is_where_a_plate_in_the_ramp_has_it():
    """A plate puts it on its surface, where all the torque that is left is about the normal."""
    motion, normal = stepper(4, 30.0, (0.45, 0.45), slope=0.15), np.array([-0.15, 0, 1])
    motion.grf[:] = np.random.default_rng(0).normal(
        [0, 0, WEIGHT], 0.3 * WEIGHT * np.array([1, 0, 0.3]), motion.grf.shape
    )
    load, down = combine_contacts(motion, [0, 1]), motion.contact[:, 0] > 0.5
    assert np.ptp(load.center_of_pressure[down, 2]) > 0.1 > 100 * np.ptp(load.center_of_pressure[down] @ normal)
    np.testing.assert_allclose(load.torque[down, 1], 0, atol=0.05)


def test_one_gltf_file_holds_everybody_in_their_places(tmp_path):
    people = {1: stepper(3, 30.0), 3: moved(sitter(1), 2.0, (1.0, 2.0, 0.0))}
    assert write_everybody({1: people[1]}, tmp_path, ("report",), Origin(title="one")) == []
    (path,) = write_everybody(people, tmp_path, (), Origin(title="two"))
    scene = read_with_assimp(path, tmp_path)
    transforms, _ = animate(scene, len(people[3]))
    for mesh, (number, motion) in zip(scene["meshes"], people.items(), strict=True):
        names = [f"person_{number}_{joint}" for joint in motion.joint_names]
        joints = np.stack([transforms[name][: len(motion), :3, 3] for name in names], axis=1)
        np.testing.assert_allclose(joints, motion.joints_world, atol=0.1 * MILLIMETRE, rtol=0)
        assert {bone["name"] for bone in mesh["bones"]} <= set(names)
