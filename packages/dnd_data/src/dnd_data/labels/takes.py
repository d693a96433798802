"""Clean motion on a level floor, with its model-made labels, and variations of it."""

from dataclasses import replace
from typing import Any

import numpy as np
import roma
import torch
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from torch import Tensor

from dnd_data.body import Body, Skeleton, pose_joints
from dnd_data.body.points import contact_points, turn_root
from dnd_data.geometry.signals import bridge, resample, resample_rotations
from dnd_data.labels.contacts import fit_floor, ground_under_feet, label_contacts
from dnd_data.labels.demand import demand_of
from dnd_data.labels.forces import label_forces
from dnd_data.labels.record import Take
from dnd_data.labels.supports import find_supports
from dnd_data.names import JOINT_NAMES
from dnd_data.records import PoseTrack

_LOADED, _UNCARRIED = 0.1, 0.3  # Body weights.
# Deviation of the constant change of posture in a variation, in radians about the rest pose's x, y and z.
POSTURE_SPREAD = {
    "spine1": (0.06, 0.02, 0.02), "spine2": (0.05, 0.02, 0.02), "neck": (0.1, 0.1, 0.04), "head": (0.12, 0.1, 0.04),
    "collar": (0.03, 0.07, 0.07), "shoulder": (0.2, 0.15, 0.12), "elbow": (0.15, 0.2, 0.0), "wrist": (0.3, 0.1, 0.2),
    "ankle": (0.0, 0.1, 0.0),
}  # fmt: skip


def make_take(track: PoseTrack, body: Body, fps: float) -> Take:
    """Resample a world-frame track of feet on flat ground, level its floor, and label it."""
    return labelled(levelled(track, body, fps), body, fps)


def make_supported_take(track: PoseTrack, body: Body, fps: float, sits: bool = False) -> Take:
    """`make_take` for a track that may have steps, a seat, handholds or knees on the floor, which are found from it.

    Say that the person `sits` if that is known: see `find_supports`.
    """
    take = levelled(track, body, fps, climbs=True)
    found = find_supports(demand_of(body.skeleton(take.betas), take.rotations, take.pelvis, fps), sits)
    take = labelled(take, body, fps, found.surface, found.support)
    return replace(take, force_known=torch.from_numpy(found.explained))


def labelled(
    take: Take, body: Body, fps: float, surface: np.ndarray | None = None, support: np.ndarray | None = None
) -> Take:
    """The take with the contacts, ground and forces that its motion implies.

    `surface` (T, 4) is the height of what lies under each heel and toe, by default zero. `support` (T, 5) says when
    the seat, the hands and the knees hold on to something, by default never.
    """
    demand = demand_of(body.skeleton(take.betas), take.rotations, take.pelvis, fps)
    surface = np.zeros((len(take), 4)) if surface is None else surface
    support = np.zeros(take.support.shape, bool) if support is None else support
    force, support_force = label_forces(demand, surface, support)
    # A runner's foot is loaded a little before and after it is still.
    contact = label_contacts(demand.soles.numpy(), fps, surface) | (force[..., 2] > _LOADED)
    labels = {"contact": contact, "ground": ground_under_feet(contact, surface), "support": support}
    labels |= {"force": force, "support_force": support_force}
    tensors: dict[str, Any] = {name: torch.from_numpy(values).float() for name, values in labels.items()}
    return replace(take, **tensors)


def doubted_where_uncarried(take: Take, body: Body, fps: float) -> Take:
    """The take, with its forces unknown wherever they fall well short of its motion for more than an instant."""
    needed = demand_of(body.skeleton(take.betas), take.rotations, take.pelvis, fps).wrench[:, :3]
    missing = gaussian_filter1d((needed - take.force.sum(1) - take.support_force.sum(1)).numpy(), 0.07 * fps, axis=0)
    doubtful = maximum_filter1d(np.linalg.norm(missing, axis=1) > _UNCARRIED, round(0.3 * fps))
    return replace(take, force_known=take.force_known & ~torch.from_numpy(doubtful))


def vary(track: PoseTrack, body: Body, fps: float, rng: np.random.Generator) -> Take:
    """The track at another speed, with another posture, on another body whose feet still hold the floor."""
    airborne = (levelled(track, body, fps).contact.amax(-1) == 0).float().mean() > 0.05
    speed = np.exp(rng.uniform(-1, 1) * (0.06 if airborne else 0.25))  # Flight must keep to gravity.
    return labelled(reshaped(levelled(replace(track, fps=track.fps * speed), body, fps), body, rng), body, fps)


def reshaped(take: Take, body: Body, rng: np.random.Generator) -> Take:
    """A take on flat ground with another posture and body, to be labelled again."""
    noise = torch.from_numpy(rng.standard_normal(10)).float()
    kept = torch.tensor([0.0, 0.0, 0.0, 0.5, 0.5, 0.3, 0.3, 0.3, 0.3, 0.3]) * rng.uniform(0, 2)
    betas = kept * take.betas + noise * torch.tensor([1.1, 1.0, 1.0] + [0.8] * 7)
    rotations = take.rotations @ _random_posture(rng)
    pelvis = _replant(take, body.skeleton(take.betas), body.skeleton(betas), rotations)
    return replace(take, rotations=rotations, pelvis=pelvis, betas=betas)


def _random_posture(rng: np.random.Generator) -> Tensor:
    """(24, 3, 3): a person's own constant turn of each joint."""
    spread = np.array([POSTURE_SPREAD.get(name.split("_")[-1], (0.0, 0.0, 0.0)) for name in JOINT_NAMES])
    return roma.rotvec_to_rotmat(torch.from_numpy(rng.normal(0, spread) * rng.uniform(0, 1.3)).float())


def unlabelled(track: PoseTrack, fps: float) -> Take:
    """A track at the rate `fps`, where it is, with no contacts or forces yet."""
    rotations, pelvis = resample_rotations(track.rotations, track.fps, fps), resample(track.pelvis, track.fps, fps)
    turns, path, betas = (torch.from_numpy(values).float() for values in (rotations, pelvis, track.betas))
    return Take(track.source, turns, path, betas, torch.zeros(len(path), 4), torch.zeros(len(path), 4, 3))


def levelled(track: PoseTrack, body: Body, fps: float, climbs: bool = False) -> Take:
    """A track over the floor z = 0, with its contacts there. Its forces, which cost the most, are still zero."""
    take = unlabelled(track, fps)
    skeleton = body.skeleton(take.betas)
    floor = fit_floor(sole_points(skeleton, take.rotations, take.pelvis), fps, climbs)
    tilt, shift = (torch.from_numpy(values).float() for values in floor)
    rotations, pelvis = turn_root(take.rotations, tilt), take.pelvis @ tilt.T + shift
    contact = torch.from_numpy(label_contacts(sole_points(skeleton, rotations, pelvis), fps)).float()
    return replace(take, rotations=rotations, pelvis=pelvis, contact=contact)


def _replant(take: Take, old: Skeleton, new: Skeleton, rotations: Tensor) -> Tensor:
    """The pelvis path, (T, 3), that keeps the new body's planted feet as still as the old one's, and on the floor."""
    scale = float(new.rest_joints[[1, 7], 1].diff() / old.rest_joints[[1, 7], 1].diff())
    pelvis = take.pelvis * scale
    before, after = sole_points(old, take.rotations, take.pelvis), sole_points(new, rotations, pelvis)
    contact = take.contact.numpy()
    planted = (contact[1:] * contact[:-1])[..., None]
    slip = np.diff(after - 0.5 * before, axis=0)[..., :2]  # Half of the source's own sliding goes too.
    with np.errstate(invalid="ignore"):
        slip = bridge((slip * planted).sum(1) / planted.sum(1))
    lowest = bridge(np.where(contact.any(-1), after[..., 2].min(-1), np.nan))
    drift = np.concatenate([np.zeros((1, 2)), gaussian_filter1d(slip, 3.0, axis=0).cumsum(0)])
    return pelvis - torch.from_numpy(np.column_stack([drift, gaussian_filter1d(lowest, 6.0)])).float()


def sole_points(skeleton: Skeleton, rotations: Tensor, pelvis: Tensor) -> np.ndarray:
    """The heels and toes, (T, 4, 3)."""
    return contact_points(skeleton, *pose_joints(skeleton.rest_joints, rotations, pelvis)).numpy()
