"""Euler's law in the plan: the moment of the contact forces is the change of the body's angular momentum.

Given the vertical force, that balance is linear in five things: the horizontal path of the centre of mass, small turns
of the whole body, the centres of pressure, the sharing of the force, and a residual. The last three belong to one frame
each and are eliminated, which leaves one banded least-squares problem. The legs keep the feet where they were.
"""

from dataclasses import replace
from typing import NamedTuple

import roma
import torch
from torch import Tensor
from torch.nn.functional import max_pool1d, pad

from dnd_data.body.articulation import articulate, net_loads
from dnd_data.body.points import force_from_center_of_mass, turn_root
from dnd_data.names import GRAVITY
from dnd_models.networks.temporal import CHUNK_FRAMES, local_mean
from dnd_models.planning.banded import solve_banded
from dnd_models.planning.course import Course, Stature
from dnd_models.planning.ground import admissible
from dnd_models.planning.legs import move_feet


class Tolerance(NamedTuple):
    """Deviations of what the balance may change."""

    path_m: float
    tilt_rad: float
    heading_rad: float
    force: float
    """Of the total horizontal force, in body weights."""
    spin_rad_s2: float
    """Of the whole body's angular acceleration, while something carries it."""


MEASURED = Tolerance(path_m=0.005, tilt_rad=0.008, heading_rad=0.02, force=0.015, spin_rad_s2=8.0)
FILMED = Tolerance(path_m=0.015, tilt_rad=0.02, heading_rad=0.04, force=0.02, spin_rad_s2=1.5)
PRESSURE = 0.45  # The deviation of the centre of pressure, as a share of how far it can go.
# Deviations of a vertical force, for a load of one body weight. Plates taught DyNet how two feet share the weight,
# which it knows better than the moments do; beside a seat or a hand, it has had only labels.
FEET_SHARING, ASSISTED_SHARING, SUPPORT_SHARING = 0.04, 0.12, 0.4
# How far the centre of pressure can be from its contact point, in metres.
REACH_M = {"heel": 0.04, "toe": 0.04, "seat": 0.1, "hand": 0.05, "knee": 0.04, "load": 0.0}
LARGEST_CHANGE = 4.0  # Deviations. A moment that needs more is left as a residual: something unseen gives it.
_FRICTION_SHARING = 0.1
_RESIDUAL_M = 0.0004
_TWIST_M = 0.003  # One point cannot twist the body as a sole can, and the file has no free moment.
_LEG_SWING = 0.12  # The angular momentum of swinging legs, as a share of that of the whole mass at the feet.
_ROUNDS = 6  # Each leaves about two thirds of what the last left at a take-off or a landing.


class _Frames(NamedTuple):
    """The balance of each frame, (B, T, ...), about the course as it stands."""

    stature: Stature
    missing: Tensor
    """(3,), the moment that nothing gives."""
    forces_by_multiplier: Tensor
    """(C, 3, 3): how the forces change with the Lagrange multiplier of the balance. Their sum stays."""
    pressure_by_multiplier: Tensor
    """(2, 3)"""
    compliance: Tensor
    """(3, 3): the moment that both changes give, by the multiplier."""


def balance(course: Course) -> Course:
    """The nearest course that obeys Euler's law. Gradients pass as if it were the same."""
    with torch.no_grad():
        balanced = _balanced(course, MEASURED if course.in_world else FILMED)
    if not torch.is_grad_enabled():
        return balanced
    changed = {name: x + (getattr(balanced, name) - x).detach() for name, x in course.columns.items()}
    return replace(course, **changed)


def _balanced(course: Course, tolerance: Tolerance) -> Course:
    frames = _linearise(course)
    twist = course.share.sum(2) * course.com.new_tensor([0.0, 0.0, _TWIST_M])
    slack = _RESIDUAL_M**2 + twist.square()
    change, multiplier = _solve(course, frames, frames.missing, slack, tolerance)
    if (excess := _excess(change, _force_change(frames, multiplier), tolerance, course.fps)).max() > 0:
        slack = slack + excess * tolerance.path_m**2
        change, multiplier = _solve(course, frames, frames.missing, slack, tolerance)
    excused, reach = slack * multiplier, round(0.3 * course.fps)
    error, improving = local_mean((frames.missing - excused).norm(dim=-1, keepdim=True), reach), torch.ones_like(slack)
    for _ in range(_ROUNDS):
        course = _moved(_reshared(course, frames, multiplier), frames.stature, change)
        frames = _linearise(course)
        # The sensitivities are those of somebody who stands. Wherever they mislead, further rounds would do harm.
        before, error = error, local_mean((frames.missing - excused).norm(dim=-1, keepdim=True), reach)
        improving = improving * ((1.1 - error / (before + _RESIDUAL_M)) / 0.2).clamp(0, 1)
        change, multiplier = _solve(course, frames, improving * (frames.missing - excused), slack, tolerance)
    course = _moved(_reshared(course, frames, multiplier), frames.stature, change)
    left = _missing_moment(course, course.stature())
    return replace(course, actuation=torch.cat([course.actuation[..., :3], left], dim=-1))


def _missing_moment(course: Course, stature: Stature) -> Tensor:
    """(B, T, 3), by the same inverse dynamics as the stored result."""
    if len(course) > CHUNK_FRAMES:  # In halves that overlap by what the differences reach, which bounds the memory.
        half = len(course) // 2
        first, second = (
            _missing_moment(course.rows(rows), Stature(*(values[:, rows] for values in stature)))
            for rows in (slice(half + 1), slice(half - 1, None))
        )
        return torch.cat([first[:, :-1], second[:, 1:]], dim=1)
    model = articulate(course.skeleton, contacts=course.contacts)
    weight = GRAVITY * course.skeleton.segment_mass.sum(-1)[:, None, None]
    points = course.com[:, :, None] + stature.arms + course.shift
    pelvis, forces = course.com + stature.pelvis, course.force * weight[..., None]
    about_pelvis = net_loads(model, course.rotations, pelvis, course.fps, forces, points).root_moment / weight
    unexplained = force_from_center_of_mass(course.com, course.fps) - course.force.sum(2)
    return about_pelvis + torch.linalg.cross(stature.pelvis, unexplained)


def _linearise(course: Course) -> _Frames:
    stature = course.stature()
    lever = _cross_matrix(stature.arms + course.shift)
    variance = _force_variance(course)[..., None]
    mean_lever = (variance * lever.mT).sum(2, keepdim=True) / (variance.sum(2, keepdim=True) + 1e-12)
    by_multiplier = variance * (lever.mT - mean_lever)

    reach = _reach(course)
    by_pressure = -_cross_matrix((reach * course.force).sum(2))[..., :2]
    room = (1 - _pressure(course).square().sum(-1)).clamp(min=0.01)[..., None, None]
    pressure_by_multiplier = PRESSURE**2 * room * by_pressure.mT
    compliance = (lever @ by_multiplier).sum(2) + by_pressure @ pressure_by_multiplier
    return _Frames(stature, _missing_moment(course, stature), by_multiplier, pressure_by_multiplier, compliance)


def _force_variance(course: Course) -> Tensor:
    """How freely each force may change, (B, T, C, 3): the less it carries, the less."""
    load = course.force[..., 2:].abs()
    sideways = (_FRICTION_SHARING * load).square().expand(-1, -1, -1, 2)
    assisted = (4 * course.share[:, :, 4:].sum(2, keepdim=True)).clamp(max=1)
    if course.in_world:  # Markers place a standing body well enough to tell which foot it leans on.
        on_both_feet = load[:, :, :4].unflatten(2, (2, 2)).sum(3).amin(2, keepdim=True) > 0.1
        assisted = assisted.maximum((2 * local_mean(on_both_feet.to(load), round(0.8 * course.fps)) - 1).relu())
    sharing = torch.full_like(load, SUPPORT_SHARING)
    sharing[:, :, :4] = FEET_SHARING + (ASSISTED_SHARING - FEET_SHARING) * assisted
    pushing = torch.cat([sideways, sharing.square() * load], dim=-1)
    gripping = (SUPPORT_SHARING**2 * course.share).expand_as(pushing)
    return torch.where(torch.tensor(course.contacts.can_pull, device=load.device)[:, None], gripping, pushing)


def _solve(
    course: Course, frames: _Frames, missing: Tensor, slack: Tensor, tolerance: Tolerance
) -> tuple[Tensor, Tensor]:
    """The change (B, T, 5) of the horizontal path and the orientation, and each frame's multiplier (B, T, 3)."""
    compliance = frames.compliance.double()  # Rounding leaves it unsymmetric, and the band holds one triangle.
    weight = torch.linalg.inv((compliance + compliance.mT) / 2 + slack.diag_embed())
    by_change, by_curvature = (part.double() for part in _sensitivity(course, frames.stature))
    deviation = weight.new_tensor([*[tolerance.path_m] * 2, *[tolerance.tilt_rad] * 2, tolerance.heading_rad])
    grip = course.share.sum(2).double()
    horizontal = weight.new_tensor([1.0, 1.0, 0.0, 0.0, 0.0])
    by_path, by_turn = 1 / (GRAVITY * (tolerance.force * grip + 1e-4)), grip / tolerance.spin_rad_s2
    steadiness = (course.fps**2 * by_turn.lerp(by_path, horizontal)).square().diag_embed()[:, 1:-1]

    stencil, inner = (1.0, -2.0, 1.0), slice(1, -1)
    rows = [by_curvature[:, inner], (by_change - 2 * by_curvature)[:, inner], by_curvature[:, inner]]
    blocks = [weight.new_zeros(*weight.shape[:2], 5, 5) for _ in stencil]
    blocks[0] += deviation.pow(-2).diag()
    right_side = weight.new_zeros(*weight.shape[:2], 5)
    for tap, row in enumerate(rows):
        placed, weighted = slice(tap, tap + row.shape[1]), weight[:, inner] @ row
        right_side[:, placed] -= (weighted * missing[:, inner, :, None]).sum(-2)
        for lag, later in enumerate(rows[tap:]):
            blocks[lag][:, placed] += later.mT @ weighted + stencil[tap] * stencil[tap + lag] * steadiness
    change = solve_banded(blocks, right_side)

    curvature = change.diff(n=2, dim=1)[:, [0, *range(change.shape[1] - 2), -1]]
    left = missing[..., None] + by_change @ change[..., None] + by_curvature @ curvature[..., None]
    return change.to(missing), (weight @ left)[..., 0].to(missing)


def _sensitivity(course: Course, stature: Stature) -> tuple[Tensor, Tensor]:
    """The missing moment's derivatives, each (B, T, 3, 5), by the change and by its second difference."""
    arms, force = stature.arms + course.shift, course.force
    by_path = -_cross_matrix(force[:, :, :4].sum(2))
    by_turn = -(_cross_matrix(force[:, :, 4:]) @ _cross_matrix(arms[:, :, 4:])).sum(2)
    feet = _cross_matrix(stature.arms[:, :, :4].mean(2))
    swing = _LEG_SWING * _feet_stay(course)[..., None]
    by_acceleration = -_cross_matrix((course.share * arms).sum(2)) - swing * feet
    by_spin = stature.inertia + swing * feet @ feet
    by_curvature = torch.cat([by_acceleration[..., :2], by_spin], dim=-1) * course.fps**2 / GRAVITY
    return torch.cat([by_path[..., :2], by_turn], dim=-1), by_curvature


def _excess(change: Tensor, force_change: Tensor, tolerance: Tolerance, fps: float) -> Tensor:
    """By how many times its limit the change is too large nearby, (B, T, 1)."""
    sizes = (
        change[..., :2].norm(dim=-1) / tolerance.path_m,
        change[..., 2:4].norm(dim=-1) / tolerance.tilt_rad,
        change[..., 4].abs() / tolerance.heading_rad,
        force_change.norm(dim=-1).amax(-1) / ASSISTED_SHARING,
    )
    size = torch.stack(sizes).amax(0)
    reach = max(1, round(0.2 * fps))
    nearby = max_pool1d((size / LARGEST_CHANGE - 1).relu()[:, None], 2 * reach + 1, 1, reach).mT
    return 8 * local_mean(nearby, reach)


def _force_change(frames: _Frames, multiplier: Tensor) -> Tensor:
    """(B, T, C, 3)"""
    return (frames.forces_by_multiplier * multiplier[:, :, None, None]).sum(-1)


def _reshared(course: Course, frames: _Frames, multiplier: Tensor) -> Course:
    force = course.force + _force_change(frames, multiplier)
    pressure = _pressure(course) + (frames.pressure_by_multiplier * multiplier[:, :, None]).sum(-1)
    pressure = pressure / pressure.norm(dim=-1, keepdim=True).clamp(min=1)
    force = admissible(force, course.contacts)
    # A contact takes its part of any further force by its new load.
    load = torch.where(course.share > 0, force[..., 2:].abs() + 1e-3 * course.share, 0.0)
    share = course.share.sum(2, keepdim=True) * load / (load.sum(2, keepdim=True) + 1e-12)
    return replace(course, force=force, share=share, shift=_reach(course) * pad(pressure, (0, 1))[:, :, None])


def _moved(course: Course, stature: Stature, change: Tensor) -> Course:
    step, turn = pad(change[..., :2], (0, 1)), change[..., 2:]
    feet = stature.arms[:, :, :4].unflatten(2, (2, 2)).mean(3)
    displaced = step[:, :, None] + torch.linalg.cross(turn[:, :, None].expand_as(feet), feet)
    rotations = turn_root(course.rotations, roma.rotvec_to_rotmat(turn))
    back = -displaced * step.new_tensor([1.0, 1.0, 0.0]) * _feet_stay(course)[..., None]
    rotations = move_feet(course.skeleton, rotations, back, course.fps)
    return replace(course, rotations=rotations).along(course.com + step)


def _feet_stay(course: Course) -> Tensor:
    """(B, T, 1): one, but for somebody who hangs, whose legs go with the body."""
    on_hands = course.share[:, :, torch.tensor(course.contacts.can_pull, device=course.com.device)].sum(2)
    return 1 - local_mean((2 * on_hands - 1).relu(), round(0.3 * course.fps))


def _reach(course: Course) -> Tensor:
    """(C, 1)"""
    return course.com.new_tensor([[REACH_M.get(part, 0.0)] for part in course.contacts.parts])


def _pressure(course: Course) -> Tensor:
    """All centres of pressure move together: (B, T, 2), as a share of how far each can go."""
    return course.shift[:, :, 0, :2] / REACH_M["heel"]


def _cross_matrix(vectors: Tensor) -> Tensor:
    """[v]×, (..., 3, 3)."""
    x, y, z = vectors.unbind(-1)
    zero = torch.zeros_like(x)
    return torch.stack([zero, -z, y, z, zero, -x, -y, x, zero], dim=-1).unflatten(-1, (3, 3))
