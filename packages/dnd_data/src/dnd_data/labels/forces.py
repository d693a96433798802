"""The ground forces that clean motion implies. No force plate is involved."""

import numpy as np
import roma
import torch
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from torch import Tensor

import rbdyn
from dnd_data.body import Skeleton, pose_joints
from dnd_data.body.points import center_of_mass, contact_points, segment_centres
from dnd_data.geometry.signals import low_pass
from dnd_data.labels.contacts import point_speed, speed_limit
from dnd_data.names import GRAVITY

FRICTION = 0.9
# Walking has little force above 4 Hz, where a fitted skeleton has much error. Landings need more.
GROUNDED_CUTOFF_HZ, FLIGHT_CUTOFF_HZ = 4.2, 8.0
NEAR_FLIGHT_S = 0.3
SHARING_WIDTH_S = 0.045
HEEL_RISE_S = 0.3
# Averaged over the training walks' steps, the zero-moment point changes feet this much later than their motion shows.
TRANSFER_LAG_S = 0.02
TRANSFER_S = 0.2  # A slow walk's double support.


def label_forces(skeleton: Skeleton, rotations: Tensor, pelvis: Tensor, fps: float) -> Tensor:
    """Forces at the heels and toes, (T, 4, 3), in body weights, for a motion over the floor z = 0.

    Newton's and Euler's laws give the total force and moment, and the points that are low and slow share them.
    """
    orientations, joints = pose_joints(skeleton.rest_joints, rotations, pelvis)
    points = contact_points(skeleton, orientations, joints)
    readiness = torch.from_numpy(_readiness(points.numpy(), fps)).to(points)
    wrench = _filtered(_implied_wrench(skeleton, orientations, joints, fps), readiness, fps)
    arms = points * points.new_tensor([1.0, 1.0, 0.0]) - center_of_mass(skeleton, orientations, joints)[:, None]

    # Where the laws leave a choice, each force points at the body, which is how people walk and stand.
    along_leg = arms / arms[..., 2:].clamp(max=-0.3) * points.new_tensor([0.6, 0.6, 1.0])
    total = rbdyn.project_to_friction_cone(wrench[:, :3], FRICTION) * (readiness.sum(-1, keepdim=True) / 0.2).clamp(
        max=1
    )
    # A foot is wider than its two points, so the moment is only known to a few centimetres.
    balancing = rbdyn.distribute_wrench(
        arms,
        wrench,
        wrench_weight=points.new_tensor([30.0, 30.0, 30.0, 200.0, 200.0, 20.0]),
        prior=(_shares(readiness) * total[:, 2:])[..., None] * along_leg,
        force_weight=points.new_tensor([4.0, 4.0, 0.25]) / readiness.clamp(min=0.01)[..., None],
        friction=FRICTION,
        active=readiness > 0.01,
    )
    share = _smooth_shares(balancing[..., 2], readiness, fps)[..., None]
    force = share * total[:, None, 2:] * along_leg
    return rbdyn.project_to_friction_cone(force + share * (total - force.sum(1))[:, None], FRICTION)


def _smooth_shares(loads: Tensor, readiness: Tensor, fps: float) -> Tensor:
    """Each point's share (T, 4) of the force, given loads (T, 4) that balance a noisy moment frame by frame.

    In a step the moment is at its noisiest, so there the weight passes smoothly from one foot to the other.
    """
    # A heel is unloaded well before it is seen to rise.
    staying = (_time_down(readiness.flip(0), fps).flip(0) / HEEL_RISE_S).clamp(max=1).unflatten(1, (2, 2))
    loads, readiness = loads.unflatten(1, (2, 2)), readiness.unflatten(1, (2, 2))
    smooth = torch.from_numpy(gaussian_filter1d(loads.numpy(), SHARING_WIDTH_S * fps, axis=0, mode="nearest"))
    smooth = (smooth + 1e-3) * readiness.sqrt()
    foot = readiness.amax(-1)
    since, until = _time_down(foot, fps), _time_down(foot.flip(0), fps).flip(0)
    down = torch.minimum(since, until)
    lagging = torch.minimum((since - TRANSFER_LAG_S).maximum(0.1 * since), until + TRANSFER_LAG_S * foot.sqrt())
    passing = _shares(lagging.clamp(max=TRANSFER_S) ** 1.3)
    settled = (down.amin(-1, keepdim=True) / TRANSFER_S - 0.5).clamp(0, 1)
    between_feet = torch.lerp(passing, _shares(smooth.sum(-1)), 0.25 + 0.75 * settled)
    return (between_feet[..., None] * _shares(smooth * (staying + 0.02) ** 3)).flatten(1)


def _time_down(down: Tensor, fps: float) -> Tensor:
    """For how many seconds each foot or point has been down, (T, N), given how fully it is, from 0 to 1."""
    firm, times = (1.5 * down).clamp(max=1).numpy(), np.empty(down.shape, np.float32)
    time = np.full(down.shape[1], HEEL_RISE_S)
    for frame, now in enumerate(firm):
        time = times[frame] = now * (time + 1 / fps)
    return torch.from_numpy(times).to(down)


def _shares(amounts: Tensor) -> Tensor:
    return amounts / amounts.sum(-1, keepdim=True).clamp(min=1e-9)


def _implied_wrench(skeleton: Skeleton, orientations: Tensor, joints: Tensor, fps: float) -> Tensor:
    """Ground force and its moment about the centre of mass, (T, 6), over body weight."""
    mass = skeleton.segment_mass
    centres = segment_centres(skeleton, orientations, joints)
    com = center_of_mass(skeleton, orientations, joints)
    relative = centres - com[:, None]
    orbital = torch.linalg.cross(relative[:-1], relative[1:]) * fps * mass[:, None]
    spin_rate = roma.rotmat_to_rotvec(orientations[:-1].mT @ orientations[1:]) * fps
    spin = (orientations[:-1] @ skeleton.segment_inertia @ spin_rate[..., None])[..., 0]
    moment = (orbital + spin).sum(1).diff(dim=0) * fps / (mass.sum() * GRAVITY)
    force = com.diff(n=2, dim=0) * fps**2 / GRAVITY + com.new_tensor([0.0, 0.0, 1.0])
    return torch.cat([force, moment], dim=-1)[[0, *range(len(force)), -1]]


def _filtered(wrench: Tensor, readiness: Tensor, fps: float) -> Tensor:
    airborne = (readiness.amax(-1) < 0.1).numpy().astype(float)
    reach = round(NEAR_FLIGHT_S * fps)
    near_flight = gaussian_filter1d(maximum_filter1d(airborne, 2 * reach + 1), reach / 4)[:, None]
    slow, fast = (low_pass(wrench.numpy(), fps, cutoff) for cutoff in (GROUNDED_CUTOFF_HZ, FLIGHT_CUTOFF_HZ))
    return torch.from_numpy(slow + near_flight * (fast - slow)).to(wrench)


def _readiness(points: np.ndarray, fps: float) -> np.ndarray:
    """How able each point (T, 4, 3) is to carry force, from 0 to 1."""
    height = points[..., 2].reshape(-1, 2, 2)
    foot_height = height.min(-1, keepdims=True)
    speed = (point_speed(points, fps) / speed_limit(points, fps)).reshape(-1, 2, 2).min(-1, keepdims=True)
    low = np.exp(-((np.maximum(foot_height - 0.02, 0) / 0.02) ** 2))
    lower_end = np.exp(-((np.maximum(height - foot_height - 0.015, 0) / 0.02) ** 2))
    slow = np.exp(-((speed / 0.9) ** 2))
    return (low * lower_end * slow).reshape(-1, 4)
