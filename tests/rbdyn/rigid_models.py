"""Models and states for the tests and benchmarks, and the same models in Pinocchio."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pinocchio as pin
import torch
from scipy.spatial.transform import Rotation

import rbdyn

ROBOTS = Path(sysconfig.get_paths()["purelib"]) / "cmeel.prefix/share/example-robot-data/robots"
G1 = ROBOTS / "g1_description/urdf/g1_29dof_rev_1_0.urdf"
QUADRUPED = Path(__file__).resolve().parents[2] / "packages/rbdyn/examples/quadruped.xml"

# An adult in SMPL's joint order, y up: parent, offset [m], mass [kg]. The left side is +x.
HUMAN = [
    (-1, (0, 0, 0), 9.0), (0, (0.07, -0.09, 0), 8.5), (0, (-0.07, -0.09, 0), 8.5), (0, (0, 0.11, -0.03), 6.0),
    (1, (0.03, -0.38, 0), 3.4), (2, (-0.03, -0.38, 0), 3.4), (3, (0, 0.14, 0), 7.0), (4, (-0.01, -0.4, -0.04), 1.0),
    (5, (0.01, -0.4, -0.04), 1.0), (6, (0, 0.05, 0.03), 8.0), (7, (0.03, -0.06, 0.12), 0.1),
    (8, (-0.03, -0.06, 0.12), 0.1), (9, (0, 0.21, -0.04), 1.0), (9, (0.08, 0.12, -0.03), 1.5),
    (9, (-0.08, 0.12, -0.03), 1.5), (12, (0, 0.07, 0.05), 4.0), (13, (0.09, 0.03, -0.01), 2.1),
    (14, (-0.09, 0.03, -0.01), 2.1), (16, (0.26, -0.01, -0.03), 1.0), (17, (-0.26, -0.01, -0.03), 1.0),
    (18, (0.25, 0.01, 0), 0.3), (19, (-0.25, 0.01, 0), 0.3), (20, (0.08, -0.01, -0.01), 0.1),
    (21, (-0.08, -0.01, -0.01), 0.1),
]  # fmt: skip
FEET = {"left_heel": 7, "left_toe": 10, "right_heel": 8, "right_toe": 11}


def random_inertias(masses, rng):
    """Turned ellipsoids of about the density of water."""
    radii = (masses[:, None] / 4200) ** (1 / 3) * rng.uniform(0.6, 1.6, (len(masses), 3))
    moments = masses[:, None] / 5 * ((radii**2).sum(1, keepdims=True) - radii**2)
    turns = Rotation.random(len(masses), random_state=rng).as_matrix()
    return turns * moments[:, None, :] @ turns.swapaxes(1, 2)


def human_arrays(joint="ball"):
    parents, offsets, masses = (np.array(column) for column in zip(*HUMAN, strict=True))
    children = [offsets[parents == body] for body in range(24)]
    return {
        "parents": parents.tolist(),
        "joint_types": ["floating"] + [joint] * 23,
        "offsets": offsets,
        "masses": masses,
        "coms": np.array([0.45 * (x.mean(0) if len(x) else offsets[body] / 2) for body, x in enumerate(children)]),
        "inertias": random_inertias(masses, np.random.default_rng(0)),
        "points": FEET,
        "point_offsets": np.array([(0, -0.07, -0.05), (0, -0.01, 0.02)] * 2),
    }


def human(joint="ball"):
    return rbdyn.Model.from_arrays(**human_arrays(joint))


def random_arrays(seed, count=7):
    """A tree with any kind of joint anywhere, its bodies listed in no particular order."""
    rng = np.random.default_rng(seed)
    kinds = ["revolute", "continuous", "prismatic", "ball", "euler_zyx", "euler_xzy", "fixed", "floating"]
    types = [["floating", "revolute"][seed % 2], *np.resize(rng.permutation(kinds), count - 1).tolist()]
    parents = [-1, *(rng.integers(max(body - 3, -1), body) for body in range(1, count))]
    order = rng.permutation(count).tolist()
    masses = rng.uniform(0.5, 3, count)
    return {
        "parents": [order.index(parents[body]) if parents[body] >= 0 else -1 for body in order],
        "joint_types": [types[body] for body in order],
        "offsets": rng.normal(0, 0.2, (count, 3)),
        "masses": masses,
        "coms": rng.normal(0, 0.1, (count, 3)),
        "inertias": 5 * random_inertias(masses, rng),
        "axes": rng.normal(size=(count, 3)),
        "rotations": Rotation.random(count, random_state=rng).as_matrix(),
        "points": {f"point_{index}": int(body) for index, body in enumerate(rng.integers(0, count, 3))},
        "point_offsets": rng.normal(0, 0.1, (3, 3)),
    }


def random_tree(seed, count=7):
    return rbdyn.Model.from_arrays(**random_arrays(seed, count))


def normal(*shape, seed):
    return torch.from_numpy(np.asarray(np.random.default_rng(seed).normal(size=shape)))


def random_state(model, batch=(), seed=0):
    """q, v and a, far from rest."""
    step, v, a = normal(3, *batch, model.nv, seed=seed)
    with rbdyn.use_reference():
        return rbdyn.integrate(model, model.neutral(), 0.5 * step), v, 3 * a


class Twin:
    """A Pinocchio model beside one of ours, with the maps between their orders of q and v."""

    def __init__(self, model, theirs):
        self.model, self.data = theirs, theirs.createData()
        self.spans = []
        self.v_order = np.zeros(theirs.nv, dtype=int)  # Our index of each of their entries.
        for name, joint in list(zip(theirs.names, theirs.joints, strict=True))[1:]:
            name, _, piece = name.partition("#")  # An Euler joint is three of theirs.
            q_start, v_start = (span.start + int(piece or 0) for span in (model.q_slice(name), model.v_slice(name)))
            self.spans.append((slice(q_start, q_start + 1) if piece else model.q_slice(name), joint.idx_q, joint.nq))
            self.v_order[joint.idx_v : joint.idx_v + joint.nv] = v_start + np.arange(joint.nv)
        self.back = np.argsort(self.v_order)

    @classmethod
    def from_arrays(cls, arrays):
        """Joints are added depth first, without which Pinocchio's `crba` and derivatives are silently wrong."""
        theirs, count = pin.Model(), len(arrays["parents"])
        rotations = arrays.get("rotations", np.tile(np.eye(3), (count, 1, 1)))
        axes = arrays.get("axes", np.tile([0.0, 0.0, 1.0], (count, 1)))

        def add(body, joint, pose):
            pose = pose * pin.SE3(rotations[body], arrays["offsets"][body].astype(float))
            for suffix, kind in pinocchio_joints(arrays["joint_types"][body], axes[body] / np.linalg.norm(axes[body])):
                joint, pose = theirs.addJoint(joint, kind, pose, f"body_{body}{suffix}"), pin.SE3.Identity()
            inertia = pin.Inertia(arrays["masses"][body], arrays["coms"][body], arrays["inertias"][body])
            theirs.appendBodyToJoint(joint, inertia, pose)
            for (name, owner), offset in zip(arrays["points"].items(), arrays["point_offsets"], strict=True):
                if owner == body:
                    theirs.addFrame(pin.Frame(name, joint, pose * pin.SE3(np.eye(3), offset), pin.FrameType.BODY))
            for child in np.flatnonzero(np.equal(arrays["parents"], body)):
                add(child, joint, pose)

        for root in np.flatnonzero(np.equal(arrays["parents"], -1)):
            add(root, 0, pin.SE3.Identity())
        return cls(rbdyn.Model.from_arrays(**arrays), theirs)

    def q(self, q):
        """Their configuration. Pinocchio keeps a continuous joint as a cosine and a sine."""
        theirs = np.zeros(self.model.nq)
        for span, start, size in self.spans:
            ours = q.detach().numpy()[span]
            theirs[start : start + size] = ours if len(ours) == size else [np.cos(ours[0]), np.sin(ours[0])]
        return theirs

    def v(self, v):
        return v.detach().numpy()[self.v_order]

    def vector(self, theirs):
        """Their array with its last axis in our order."""
        return torch.from_numpy(np.array(theirs)[..., self.back])

    def matrix(self, theirs):
        return self.vector(np.reshape(theirs, (self.model.nv, -1))[self.back])


def pinocchio_joints(joint_type, axis):
    """Pinocchio's derivatives of its own Euler joint disagree with finite differences, so three hinges stand in."""
    if joint_type.startswith("euler"):
        return [(f"#{i}", getattr(pin, f"JointModelR{x.upper()}")()) for i, x in enumerate(joint_type[-3:])]
    if joint_type in ("ball", "floating"):
        return [("", pin.JointModelSpherical() if joint_type == "ball" else pin.JointModelFreeFlyer())]
    kind = pin.JointModelPrismaticUnaligned if joint_type == "prismatic" else pin.JointModelRevoluteUnaligned
    return [] if joint_type == "fixed" else [("", kind(axis))]


def run_python(code, **environment):
    environment |= {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parent), *sys.path])}
    subprocess.run([sys.executable, "-c", code], env=os.environ | environment, check=True)
