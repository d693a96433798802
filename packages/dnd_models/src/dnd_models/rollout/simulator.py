"""The rollout: forces to accelerations to motion, one frame at a time.

The pose is simulated in the camera's turning axes, with inertial forces. The centre of mass is simulated in the world,
by Newton's law for the whole body. The root's position follows from the two.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

import rbdyn
from dnd_data.body.articulation import articulate, to_rotations
from dnd_data.body.points import rotate, turn_root
from dnd_data.names import GRAVITY, JOINT_NAMES
from dnd_models.config import Method, Solver
from dnd_models.planning.ground import Sharing, share_force, support_from
from dnd_models.planning.plan import Plan
from dnd_models.records import WorldMotion
from dnd_models.rollout.commands import Commands, make_commands

PATH_STIFFNESS, PATH_DAMPING = 36.0, 10.0  # 1/s² and 1/s: the feedback that keeps the forces from drifting.
LOST_M = 0.06  # This far from the path, what the ground cannot give is given as a residual.
PLANTING_KG = 25.0
# Added to the joints' inertia in the constrained update, in kg·m², or the light feet would twist to take all of it.
ARMATURE = {"ankle": 0.1, "foot": 3.0}
SETTLING = 0.5  # The share of its height that a planted foot keeps from one frame to the next.
_CHUNK_FRAMES = 256


class State(NamedTuple):
    """One frame, (B, ...). Velocities are those of the step that led to it."""

    q: Tensor
    """In the camera's axes, with the pelvis at the origin."""
    v: Tensor
    com: Tensor
    com_velocity: Tensor
    soles: Tensor
    """(B, 4, 3), in the world."""


class Simulator:
    """Steps one plan."""

    def __init__(self, plan: Plan, method: Method, sample: bool) -> None:
        self.plan, self.method, self.dt = plan, method, 1 / plan.fps
        self.model = articulate(plan.skeleton, method.joints == "euler", method.extra_contacts)
        self.commands, self.planned_q = make_commands(plan, self.model, method, sample)
        self.weight = GRAVITY * plan.skeleton.segment_mass.sum(-1, keepdim=True)
        self.up = self.weight.new_tensor([0.0, 0.0, 1.0])
        added = self.up.new_tensor([ARMATURE.get(name.split("_")[-1], 0.0) for name in ("", *JOINT_NAMES)])
        self.armature = added.repeat_interleave(3).diag()
        self.at_rest = self.up.new_zeros(self.model.nv)
        self.turning = (torch.arange(self.model.nv, device=self.up.device) >= 3).to(self.up)
        self.at_joints = (torch.arange(self.model.nv, device=self.up.device) >= 6).to(self.up)

    def planned_state(self, frame: int) -> State:
        commands, com = self.commands, self.plan.path.com[:, frame]
        v = commands.target_velocity[:, frame] - self.dt * commands.target_acceleration[:, frame]
        soles = com[:, None] + self.plan.cues.soles[:, frame]
        return State(self.planned_q[:, frame], v, com, commands.com_velocity[:, frame], soles)

    def run(
        self, state: State, start: int, stop: int, on_step: Callable[[], object] | None = None
    ) -> tuple[WorldMotion, State]:
        """Frames `start` to `stop`, both included, from the state at `start`; and the state at `stop`."""
        chunks = []
        for first in range(start, stop, _CHUNK_FRAMES):
            rows = []
            frames = slice(first, min(first + _CHUNK_FRAMES, stop))
            for values in zip(*(column[:, frames].unbind(1) for column in self.commands), strict=True):
                after, force, residual = self.step(state, Commands(*values))
                rows.append((state.q, state.com, force, residual))
                state = after
                if on_step is not None:
                    on_step()
            chunks.append([torch.stack(column, dim=1) for column in zip(*rows, strict=True)])
        # The last frame leads nowhere, so it keeps the total force, as far as its own contacts can carry it.
        force = share_force(force.sum(-2), self.plan.force[:, stop], support_from(self.plan.contact[:, stop]))
        chunks.append([last[:, None] for last in (state.q, state.com, force, residual)])
        q, com, force, residual = (torch.cat(column, dim=1) for column in zip(*chunks, strict=True))
        local = to_rotations(q, self.method.joints == "euler")
        return WorldMotion(
            turn_root(local, self.plan.camera_rotation[:, start : stop + 1]), com, force, residual
        ), state

    def step(self, state: State, now: Commands) -> tuple[State, Tensor, Tensor]:
        """The next state, and this frame's forces (B, C, 3) and residual (B, 6), over body weight."""
        force, residual_force, com_acceleration = self._trajectory_dynamics(state, now)
        acceleration, root_moment = self._pose_dynamics(state, now, force, residual_force, com_acceleration)

        com_velocity = state.com_velocity.add(com_acceleration, alpha=self.dt)
        v = state.v.add(acceleration, alpha=self.dt) * self.turning
        q = rbdyn.integrate(self.model, state.q, v, self.dt)
        after = State(q, v, state.com.add(com_velocity, alpha=self.dt), com_velocity, state.soles)
        if self.method.solver != "none":
            after, planting_moment = self._plant(after, now, self.method.solver)
            root_moment = root_moment + planting_moment
        return after, force, torch.cat([residual_force, root_moment / self.weight], dim=-1)

    def _trajectory_dynamics(self, state: State, now: Commands) -> tuple[Tensor, Tensor, Tensor]:
        """The ground forces and the residual force, in body weights, and the acceleration that they cause."""
        off_path = now.com - state.com
        wanted = now.wanted_force.add(off_path, alpha=PATH_STIFFNESS / GRAVITY)
        wanted = wanted.add(now.com_velocity - state.com_velocity, alpha=PATH_DAMPING / GRAVITY)
        force = Sharing(now.base_force, now.force_share).forces(wanted)
        total, residual = force.sum(-2), now.root_force
        if self.method.planner:
            lost = (off_path.square().sum(-1, keepdim=True) / LOST_M**2).clamp(max=1)
            residual = residual.addcmul(lost, wanted - total)
        return force, residual, GRAVITY * (total + residual - self.up)

    def _pose_dynamics(
        self, state: State, now: Commands, force: Tensor, residual_force: Tensor, com_acceleration: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The pose's acceleration (B, nv), and the moment (B, 3), in the world, that the root was given."""
        to_camera = now.world_from_camera
        frame_acceleration = (com_acceleration + now.sway).unsqueeze(1).bmm(to_camera).squeeze(1)
        loads: dict[str, Any] = {
            "gravity": now.gravity,
            "frame": rbdyn.MovingFrame(frame_acceleration, now.angular_velocity, now.angular_acceleration),
            "forces": force.bmm(to_camera) * self.weight.unsqueeze(-1),
        }
        # The offset torque starts from what balances gravity, contact and inertial forces, or the feet would spin.
        balance = rbdyn.inverse_dynamics(self.model, state.q, state.v, now.target_acceleration, **loads)
        world_from_root = to_camera.bmm(rbdyn.forward_kinematics(self.model, state.q).rotations[:, 0])
        actuation = torch.stack([residual_force, now.root_moment], dim=1).bmm(world_from_root)
        on_root = torch.nn.functional.pad(actuation.flatten(1) * self.weight, (0, self.model.nv - 6))
        result = rbdyn.implicit_pd(
            self.model, state.q, state.v, now.target, now.stiffness, now.damping, self.dt,
            target_velocity=now.target_velocity, feedforward=balance * self.at_joints + now.offset + on_root, **loads,
        )  # fmt: skip
        return result.acceleration, rotate(world_from_root, result.tau[:, 3:6])

    def _plant(self, state: State, now: Commands, solver: Solver) -> tuple[State, Tensor]:
        """The constrained update of a state whose `soles` are still the last frame's; and the moment that it takes.

        The Jacobians are taken about the centre of mass, so the legs absorb the correction and no net force arises.
        """
        rotation = now.next_world_from_camera
        at = rbdyn.contact_kinematics(self.model, state.q)
        arms = (at.points[:, :4] - at.com.unsqueeze(1)).bmm(rotation.mT)
        jacobians = rotation.unsqueeze(1) @ (at.point_jacobians[:, :4] - at.com_jacobian.unsqueeze(1))
        soles = state.com.unsqueeze(1) + arms
        error, buried = _foothold_error(soles, state.soles, now)
        grip = PLANTING_KG * now.grip.maximum(buried * self.up)
        mass_matrix = rbdyn.mass_matrix(self.model, state.q) + self.armature
        update = rbdyn.constrained_update(mass_matrix, self.at_rest, jacobians, grip, error / self.dt, solver=solver)
        change = update.velocity * self.turning
        q = rbdyn.integrate(self.model, state.q, change, self.dt)
        soles = (
            soles.view(-1, 12, 1).baddbmm(jacobians.flatten(1, 2), change.unsqueeze(-1), alpha=self.dt).view_as(soles)
        )
        moment = torch.linalg.cross(arms, update.impulses).sum(1) / self.dt
        return State(q, state.v + change, state.com, state.com_velocity, soles), moment


def roll_out(plan: Plan, method: Method, sample: bool, on_step: Callable[[], object] | None = None) -> WorldMotion:
    """The motion that a plan's forces and torques produce, from its first frame."""
    simulator = Simulator(plan, method, sample)
    return simulator.run(simulator.planned_state(0), 0, plan.path.com.shape[1] - 1, on_step)[0]


def _foothold_error(soles: Tensor, before: Tensor, now: Commands) -> tuple[Tensor, Tensor]:
    """How far heels and toes (B, 4, 3) are from where they belong, and which are under the floor, (B, 4, 1).

    Planted points stay where they were, a planted foot settles on the floor, and nothing goes through it.
    """
    height, height_before = (points.select(-1, 2).view(-1, 2, 2) - now.floor for points in (soles, before))
    hovering = height.amin(2, keepdim=True).sub(height_before.amin(2, keepdim=True).relu(), alpha=SETTLING)
    too_high = height.minimum(now.foot_planted * hovering).view(-1, 4, 1)
    slid = (soles - before).narrow(-1, 0, 2) - now.slip
    return torch.cat([slid, too_high], dim=-1), (height < 0).view(-1, 4, 1)
