"""Checks of a `motion.npz` that use nothing of this project: only its arrays, numpy and Pinocchio."""

import numpy as np
import pinocchio as pin
from scipy.spatial.transform import Rotation

G = 9.81


def newton_error(motion):
    """The largest imbalance of an inner frame, in body weights."""
    acceleration = np.diff(motion.com, n=2, axis=0) * motion.fps**2
    applied = (motion.grf.sum(1) + motion.residual[:, :3])[1:-1]
    return np.nanmax(np.linalg.norm(motion.mass * (acceleration + np.array([0, 0, G])) - applied, axis=-1)) / (
        motion.mass * G
    )


def against_pinocchio(motion):
    """Mean errors of the torques (N·m), of the residual moment (N·m) and of the centre of mass (m); and the mean
    size of the residual moment itself (N·m), as the stored segments give it."""
    model, ids = pin.Model(), {-1: 0}
    order = _depth_first(list(motion.parents))
    for joint in order:
        parent = motion.parents[joint]
        offset = motion.rest_joints[joint] - motion.rest_joints[parent] if joint else np.zeros(3)
        kind = pin.JointModelSpherical() if joint else pin.JointModelFreeFlyer()
        ids[joint] = model.addJoint(ids[parent], kind, pin.SE3(np.eye(3), offset), str(joint))
        inertia = pin.Inertia(motion.segment_mass[joint], motion.segment_com[joint], motion.segment_inertia[joint])
        model.appendBodyToJoint(ids[joint], inertia, pin.SE3.Identity())
    model.gravity.linear = np.array([0, 0, -G])
    data = model.createData()
    quaternions = Rotation.from_rotvec(motion.poses[:, order].reshape(-1, 3)).as_quat().reshape(len(motion), -1)
    q = np.hstack([motion.trans + motion.rest_joints[0], quaternions])
    errors = []
    for t in range(1, len(q) - 1):
        before, after = (pin.difference(model, q[s], q[s + 1]) * motion.fps for s in (t - 1, t))
        com = pin.centerOfMass(model, data, q[t]).copy()
        loads = [pin.Force.Zero() for _ in range(model.njoints)]
        for joint, point, force in zip(motion.contact_joints, motion.contact_points[t], motion.grf[t], strict=True):
            loads[ids[joint]] += data.oMi[ids[joint]].actInv(pin.Force(force, np.cross(point, force)))
        root = data.oMi[1].rotation.copy()
        tau = pin.rnea(model, data, q[t], (before + after) / 2, (after - before) * motion.fps, loads)
        torques = tau[6:].reshape(23, 3) - motion.joint_torques[t, np.array(order[1:]) - 1]
        moment = root @ tau[3:6] - motion.residual[t, 3:]
        errors.append([np.linalg.norm(x, axis=-1).mean() for x in (torques, moment, com - motion.com[t], tau[3:6])])
    return np.mean(errors, axis=0)


def _depth_first(parents, joint=0):
    children = [child for child, parent in enumerate(parents) if parent == joint]
    return [joint, *(descendant for child in children for descendant in _depth_first(parents, child))]
