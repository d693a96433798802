"""An MJCF model in MuJoCo, with the maps between its state and ours."""

import warnings
from importlib.util import find_spec
from pathlib import Path

import mujoco
import numpy as np
import torch
from scipy.spatial.transform import Rotation

GYMNASIUM = Path(find_spec("gymnasium").origin).parent / "envs/mujoco/assets"
mujoco.set_mju_user_warning(warnings.warn)  # Or it writes a log into the current folder.


class MujocoTwin:
    """Without constraints, and under our gravity. MuJoCo's quaternions are wxyz, and a free joint's linear velocity is
    in the world's axes."""

    def __init__(self, ours, path):
        self.model = mujoco.MjModel.from_xml_path(str(path))
        self.model.opt.disableflags |= int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
        self.model.opt.disableflags &= ~int(mujoco.mjtDisableBit.mjDSBL_GRAVITY)
        self.model.opt.gravity[:] = 0, 0, -9.81
        self.data, joints = mujoco.MjData(self.model), [self.model.joint(i) for i in range(self.model.njnt)]
        base = next((joint.id for joint in joints if joint.type[0] == 0), None)
        joints.sort(key=lambda joint: joint.id != base)
        q_parts = [
            joint.qposadr[0] + np.array([[0, 1, 2, 4, 5, 6, 3], [1, 2, 3, 0], [0], [0]][joint.type[0]])
            for joint in joints
        ]
        v_parts = [joint.dofadr[0] + np.arange([6, 3, 1, 1][joint.type[0]]) for joint in joints]
        self.q_order, self.order = np.concatenate(q_parts), np.concatenate(v_parts)  # Their index of each of ours.
        self.free = [(joint.qposadr[0], joint.dofadr[0]) for joint in joints if joint.type[0] == 0]
        assert (ours.nq, ours.nv) == (self.model.nq, self.model.nv)

    def qpos(self, q):
        return q.numpy()[np.argsort(self.q_order)]

    def to_theirs(self, q):
        """The orthogonal matrix that takes our velocities and forces to theirs."""
        qpos, matrix = self.qpos(q), np.eye(self.model.nv)
        for at, dof in self.free:
            matrix[dof : dof + 3, dof : dof + 3] = Rotation.from_quat(
                qpos[at + 3 : at + 7], scalar_first=True
            ).as_matrix()
        return matrix[:, self.order]

    def qvel(self, q, v):
        return self.to_theirs(q) @ v.numpy()

    def set_state(self, q, v=None, tau=None):
        self.data.qpos[:] = self.qpos(q)
        self.data.qvel[:], self.data.qfrc_applied[:] = (0 if x is None else self.qvel(q, x) for x in (v, tau))

    def mass_matrix(self, q):
        self.set_state(q)
        mujoco.mj_forward(self.model, self.data)
        columns = np.ascontiguousarray(self.to_theirs(q).T)
        products = np.zeros_like(columns)
        for column, product in zip(columns, products, strict=True):
            mujoco.mj_mulM(self.model, self.data, product, column)
        return torch.from_numpy(columns @ products.T)

    def inverse_dynamics(self, q, v, a):
        """Without their passive forces, which are springs, dampers and drag."""
        self.set_state(q, v)
        self.data.qacc[:] = self.qvel(q, a) + self._turning()
        mujoco.mj_inverse(self.model, self.data)
        return torch.from_numpy((self.data.qfrc_inverse + self.data.qfrc_passive) @ self.to_theirs(q))

    def forward_dynamics(self, q, v, tau):
        self.set_state(q, v, tau)
        mujoco.mj_forward(self.model, self.data)
        self.data.qfrc_applied[:] -= self.data.qfrc_passive + self.data.qfrc_actuator
        mujoco.mj_forward(self.model, self.data)
        return torch.from_numpy((self.data.qacc - self._turning()) @ self.to_theirs(q))

    def _turning(self):
        """Their acceleration when the numbers in our v stay the same."""
        qpos, qvel, turning = self.data.qpos, self.data.qvel, np.zeros(self.model.nv)
        for at, dof in self.free:
            omega = Rotation.from_quat(qpos[at + 3 : at + 7], scalar_first=True).apply(qvel[dof + 3 : dof + 6])
            turning[dof : dof + 3] = np.cross(omega, qvel[dof : dof + 3])
        return turning
