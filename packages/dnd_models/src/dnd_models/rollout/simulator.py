"""The rollout: forces to accelerations to motion, one frame at a time.

The pose is simulated in the camera's turning axes, with inertial forces. The centre of mass is simulated in the world,
by Newton's law for the whole body. The root has no motor: the contacts alone move and turn the body, and gentle
feedback on their forces and centres of pressure keeps it on the course.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.linalg import cross

import rbdyn
from dnd_data.body.articulation import articulate, to_configuration, to_rotations
from dnd_data.body.points import rotate, turn_root
from dnd_data.names import GRAVITY, JOINT_NAMES
from dnd_models.config import Method, Solver
from dnd_models.networks.temporal import in_pieces
from dnd_models.planning.course import Course
from dnd_models.planning.ground import Sharing, admissible
from dnd_models.records import WorldMotion
from dnd_models.rollout.commands import Commands, Footing, make_commands

STIFFNESS, DAMPING = 36.0, 9.0  # 1/s² and 1/s: the feedback that keeps the path and the orientation from drifting.
# This far from the course, what the contacts cannot give is given as a residual.
LOST_M, LOST_RAD = 0.06, 0.035
TORN_RAD = 0.8  # A course that no body can follow would tear this one apart: it takes the course's pose again.
STEERING_M = 0.02  # The feedback moves a centre of pressure by at most this.
TWISTING = 0.5  # And twists with at most this much friction for each metre between the contacts.
PLANTING_KG_S = 750.0
# Added to the joints' inertia in the constrained update, in kg·m², or the light feet would twist to take all of it.
ARMATURE = {"ankle": 0.1, "foot": 3.0}
SETTLING_S = 0.05  # In this time, a planted foot's distance from the ground falls to a third.
# A planted foot creeps towards its place in the course, for which the moments balance: beyond the leash, ever faster.
CREEPING_S, LEASH_M = 1.0, 0.006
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


class Loads(NamedTuple):
    """What acts on the body in one frame, in the world, over body weight."""

    force: Tensor
    """(B, C, 3)"""
    arms: Tensor
    """(B, C, 3), where, from the centre of mass."""
    residual: Tensor
    """(B, 6)"""


class _Posture(NamedTuple):
    com: Tensor
    """(B, 3), local."""
    arms: Tensor
    """(B, C, 3), in the world."""
    world_from_root: Tensor


class Simulator:
    """Steps one course."""

    def __init__(self, course: Course, method: Method) -> None:
        self.course, self.method, self.dt = course, method, 1 / course.fps
        self.is_euler = method.joints == "euler"
        self.model = articulate(course.skeleton, self.is_euler, course.contacts)
        local = turn_root(course.rotations, course.camera_rotation.mT)
        self.planned_q = to_configuration(local, torch.zeros_like(course.com), self.is_euler)
        self.weight = GRAVITY * course.skeleton.segment_mass.sum(-1, keepdim=True)
        self.up = self.weight.new_tensor([0.0, 0.0, 1.0])
        added = self.up.new_tensor([ARMATURE.get(name.split("_")[-1], 0.0) for name in ("", *JOINT_NAMES)])
        self.armature = added.repeat_interleave(3).diag()
        self.at_rest = self.up.new_zeros(self.model.nv)
        self.turning = (torch.arange(self.model.nv, device=self.up.device) >= 3).to(self.up)
        self.at_joints = (torch.arange(self.model.nv, device=self.up.device) >= 6).to(self.up)

    def planned_state(self, frame: int) -> State:
        return self._as_planned(next(self._commands(frame, frame + 1)))

    def run(
        self, state: State, start: int, stop: int, on_step: Callable[[], object] | None = None
    ) -> tuple[WorldMotion, State]:
        """Frames `start` to `stop`, both included, from the state at `start`; and the state at `stop`."""
        chunks = []
        for first in range(start, stop, _CHUNK_FRAMES):
            rows = []
            for now in self._commands(first, min(first + _CHUNK_FRAMES, stop)):
                after, loads = self.step(self._unless_torn(state, now), now)
                rows.append((state.q, state.com, *loads))
                state = after
                if on_step is not None:
                    on_step()
            chunks.append([torch.stack(column, dim=1) for column in zip(*rows, strict=True)])
        chunks.append([last[:, None] for last in (state.q, state.com, *self._last_loads(state, stop, loads))])
        q, com, force, arms, residual = (torch.cat(column, dim=1) for column in zip(*chunks, strict=True))
        del chunks
        (rotations,) = in_pieces(self._in_world, q, self.course.camera_rotation[:, start : stop + 1])
        return WorldMotion(rotations, com, force, com[:, :, None] + arms, residual), state

    def step(self, state: State, now: Commands) -> tuple[State, Loads]:
        """The next state, and this frame's loads."""
        posture = self._posture(state.q, now)
        loads = self._steer(state, posture, now, *self._push(state, now))
        com_acceleration = GRAVITY * (loads.force.sum(-2) + loads.residual[:, :3] - self.up)
        acceleration = self._pose_dynamics(state, posture, now, loads, com_acceleration)

        com_velocity = state.com_velocity.add(com_acceleration, alpha=self.dt)
        v = state.v.add(acceleration, alpha=self.dt) * self.turning
        q = rbdyn.integrate(self.model, state.q, v, self.dt)
        after = State(q, v, state.com.add(com_velocity, alpha=self.dt), com_velocity, state.soles)
        if self.method.solver != "none":
            after = self._plant(after, now, self.method.solver)
        return after, loads

    def _in_world(self, q: Tensor, camera_rotation: Tensor) -> tuple[Tensor]:
        return (turn_root(to_rotations(q, self.is_euler), camera_rotation),)

    def _as_planned(self, now: Commands) -> State:
        tracking, com = now.tracking, now.pushing.com
        soles = com[:, None] + self._posture(tracking.pose, now).arms[:, :4]
        return State(
            tracking.pose, tracking.velocity - self.dt * tracking.acceleration, com, now.pushing.com_velocity, soles
        )

    def _unless_torn(self, state: State, now: Commands) -> State:
        """The state, or else the course's pose about the same centre of mass."""
        if not self.method.planner:
            return state
        is_whole = rbdyn.difference(self.model, state.q, now.tracking.pose).abs().amax(1, keepdim=True) < TORN_RAD
        if is_whole.all():
            return state
        planned = self._as_planned(now)
        q, v = state.q.where(is_whole, planned.q), state.v.where(is_whole, planned.v)
        return State(q, v, state.com, state.com_velocity, state.soles.where(is_whole[..., None], planned.soles))

    def _commands(self, start: int, stop: int) -> Any:
        """Each frame's from `start` up to `stop`. Their differences need the frames around them."""
        rows = slice(max(start - 2, 0), stop + 2)
        commands = make_commands(self.course.rows(rows), self.planned_q[:, rows], self.model, self.method)
        return commands.each_frame(slice(start - rows.start, stop - rows.start))

    def _last_loads(self, state: State, frame: int, before: Loads) -> Loads:
        """The last frame leads nowhere, so it keeps the total force, as far as its own contacts can carry it."""
        course = self.course
        force = Sharing.around(course.force[:, frame], course.share[:, frame]).forces(
            before.force.sum(1), course.contacts
        )
        local = rbdyn.point_positions(self.model, state.q) - rbdyn.center_of_mass(self.model, state.q)[:, None]
        return Loads(force, local @ course.camera_rotation[:, frame].mT + course.shift[:, frame], before.residual)

    def _posture(self, q: Tensor, now: Commands) -> _Posture:
        to_world, com = now.frame.world_from_camera, rbdyn.center_of_mass(self.model, q)
        arms = (rbdyn.point_positions(self.model, q) - com.unsqueeze(1)).bmm(to_world.mT)
        return _Posture(com, arms, to_world.bmm(rbdyn.forward_kinematics(self.model, q).rotations[:, 0]))

    def _push(self, state: State, now: Commands) -> tuple[Tensor, Tensor]:
        """The contact forces (B, C, 3) and the residual force (B, 3) that follow the path."""
        pushing = now.pushing
        off_path = pushing.com - state.com
        wanted = pushing.wanted.add(off_path, alpha=STIFFNESS / GRAVITY)
        wanted = wanted.add(pushing.com_velocity - state.com_velocity, alpha=DAMPING / GRAVITY)
        force = Sharing(pushing.base, pushing.share).forces(wanted, self.course.contacts)
        if not self.method.planner:
            return force, pushing.root_force
        lost = (off_path.square().sum(-1, keepdim=True) / LOST_M**2).clamp(max=1)
        return force, pushing.root_force.addcmul(lost, wanted - force.sum(-2))

    def _steer(self, state: State, posture: _Posture, now: Commands, force: Tensor, residual_force: Tensor) -> Loads:
        """Twists the forces about the vertical and moves their centres of pressure, to follow the orientation."""
        turning, share = now.turning, now.pushing.share
        off_course = rotate(posture.world_from_root, rbdyn.difference(self.model, state.q, now.tracking.pose)[:, 3:6])
        momentum = rbdyn.centroidal_momentum(self.model, state.q, state.v)[:, 3:] / self.weight
        wanted = turning.moment.add(rotate(turning.inertia, off_course), alpha=STIFFNESS)
        wanted = wanted.add(rotate(now.frame.world_from_camera, turning.momentum - momentum), alpha=DAMPING)
        arms = posture.arms + turning.shift
        missing, load = wanted - cross(arms, force).sum(1), force[..., 2].sum(1, keepdim=True).relu()

        around = cross(self.up.expand_as(arms), arms - (share * arms).sum(1, keepdim=True))
        twist = missing[:, 2:] / ((share * around.square()).sum((1, 2)).unsqueeze(1) + 0.002)
        twist = twist.clamp(-TWISTING * load, TWISTING * load)
        force = admissible(force.addcmul(share * around, twist.unsqueeze(1)), self.course.contacts)
        steering = cross(self.up.expand_as(missing), missing) / (load + 0.05)
        steering = steering * (1 + (steering.square().sum(1, keepdim=True) / STEERING_M**2).square()).pow(-0.25)
        arms = arms + steering.unsqueeze(1) * (share > 0)

        lost = (off_course / LOST_RAD).pow(4).clamp(max=1)
        residual_moment = turning.root_moment.addcmul(lost, wanted - cross(arms, force).sum(1))
        return Loads(force, arms, torch.cat([residual_force, residual_moment], dim=1))

    def _pose_dynamics(
        self, state: State, posture: _Posture, now: Commands, loads: Loads, com_acceleration: Tensor
    ) -> Tensor:
        """The pose's acceleration (B, nv) under the PD torques, gravity, and the contact and inertial forces."""
        tracking, frame, to_camera = now.tracking, now.frame, now.frame.world_from_camera
        frame_acceleration = (com_acceleration + frame.sway).unsqueeze(1).bmm(to_camera).squeeze(1)
        acting: dict[str, Any] = {
            "gravity": frame.gravity,
            "frame": rbdyn.MovingFrame(frame_acceleration, frame.angular_velocity, frame.angular_acceleration),
            "forces": loads.force.bmm(to_camera) * self.weight.unsqueeze(-1),
            "force_positions": posture.com.unsqueeze(1).baddbmm(loads.arms, to_camera),
        }
        # The state's velocity is half a step old. Coriolis forces need this frame's, and the PD law must not notice.
        gained = 0.5 * self.dt * tracking.acceleration
        v = state.v + gained
        # The offset torque starts from what balances gravity, contact and inertial forces, or the feet would spin.
        balance = rbdyn.inverse_dynamics(self.model, state.q, v, tracking.acceleration, **acting)
        feedforward = balance * self.at_joints + tracking.offset + self._on_root(posture, loads.residual, to_camera)
        return rbdyn.implicit_pd(
            self.model, state.q, v, tracking.target, tracking.stiffness, tracking.damping, self.dt,
            target_velocity=tracking.velocity + gained,
            feedforward=feedforward.addcmul(tracking.stiffness, gained, value=self.dt), **acting,
        ).acceleration  # fmt: skip

    def _on_root(self, posture: _Posture, residual: Tensor, world_from_camera: Tensor) -> Tensor:
        """The residual (B, 6), which acts at the centre of mass, as a generalised force (B, nv)."""
        force, moment = residual.split(3, dim=1)
        wrench = torch.stack([force, moment + cross(rotate(world_from_camera, posture.com), force)], dim=1)
        return torch.nn.functional.pad(
            wrench.bmm(posture.world_from_root).flatten(1) * self.weight, (0, self.model.nv - 6)
        )

    def _plant(self, state: State, now: Commands, solver: Solver) -> State:
        """The constrained update of a state whose `soles` are still the last frame's.

        The joints make the correction while the rest of the body recoils, so it changes neither momentum.
        """
        rotation = now.frame.next_world_from_camera
        at = rbdyn.contact_kinematics(self.model, state.q)
        soles = state.com.unsqueeze(1).baddbmm(at.points[:, :4] - at.com.unsqueeze(1), rotation.mT)
        mass_matrix = rbdyn.mass_matrix(self.model, state.q) + self.armature
        jacobians = (rotation.unsqueeze(1) @ at.point_jacobians[:, :4]).flatten(1, 2)
        recoil = torch.linalg.solve(mass_matrix[:, :6, :6], mass_matrix[:, :6])
        jacobians = jacobians.baddbmm(jacobians[:, :, :6], recoil, alpha=-1)
        error, buried = _foothold_error(soles, state.soles, now.footing, self.dt)
        grip = PLANTING_KG_S * self.dt * now.footing.grip.maximum(buried * self.up)
        update = rbdyn.constrained_update(
            mass_matrix, self.at_rest, jacobians.unflatten(1, (4, 3)), grip, error / self.dt, solver=solver
        )
        change = update.velocity * self.turning
        q = rbdyn.integrate(self.model, state.q, change, self.dt)
        soles = soles.view(-1, 12, 1).baddbmm(jacobians, change.unsqueeze(-1), alpha=self.dt).view_as(soles)
        return State(q, state.v + change, state.com, state.com_velocity, soles)


def roll_out(course: Course, method: Method, on_step: Callable[[], object] | None = None) -> WorldMotion:
    """The motion that a course's forces and torques produce, from its first frame."""
    simulator = Simulator(course, method)
    return simulator.run(simulator.planned_state(0), 0, len(course) - 1, on_step)[0]


def _foothold_error(soles: Tensor, before: Tensor, footing: Footing, dt: float) -> tuple[Tensor, Tensor]:
    """How far heels and toes (B, 4, 3) are from where they belong, and which are under the ground, (B, 4, 1).

    Planted points stay where they were, a planted foot settles on the ground, and what is under it comes out.
    """
    kept_height = 3.0 ** (-dt / SETTLING_S)
    height, height_before = (points.select(-1, 2).view(-1, 2, 2) - footing.ground for points in (soles, before))
    hovering = height.amin(2, keepdim=True).sub(height_before.amin(2, keepdim=True), alpha=kept_height)
    sunk = height.sub(height_before.clamp(max=0), alpha=kept_height)
    too_high = torch.where(height < 0, sunk, (footing.planted * hovering).minimum(height)).view(-1, 4, 1)
    slid = (soles - before).narrow(-1, 0, 2) - footing.slip
    astray = before.narrow(-1, 0, 2) - footing.place
    creep = (1 + astray.detach().square().sum(-1, keepdim=True) / LEASH_M**2) * (dt / CREEPING_S)
    slid = slid.addcmul(astray, creep.clamp(max=0.5))
    return torch.cat([slid, too_high], dim=-1), (height < 0).view(-1, 4, 1) & (too_high < 0)
