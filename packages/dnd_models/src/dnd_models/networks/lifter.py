"""The lifter: noisy keypoints to poses of the body model.

It places the twelve limb joints by filtering and correcting the input, and regresses the joints' rotations. Each limb
is then swung onto its joints, so clean input passes through, and only twists and the spine rest on the prior.
"""

from dataclasses import dataclass
from functools import partial

import roma
import torch
from torch import Tensor, nn

from dnd_data.body import Body
from dnd_data.body.points import rotate, view_frame
from dnd_data.body.posing import ANCESTRY
from dnd_data.names import KEYPOINT_NAMES, LIMB_BONES, LIMB_JOINTS, LIMB_NAMES, PARENTS
from dnd_models.networks.rotations import aim
from dnd_models.networks.temporal import (
    Trunk,
    curvature,
    in_pieces,
    local_mean,
    neighbours,
    slope,
    squash,
    tap_weights,
    zero_linear,
)
from dnd_models.networks.view import CAMERA_FEATURES, TRAVEL_FEATURES, camera_features, travel_features
from dnd_models.records import Camera, InitialMotion, Keypoints

FILTER_RADIUS = 4
_TAPS = 2 * FILTER_RADIUS + 1
_LIMBS = len(LIMB_NAMES)
_BONES = ([*LIMB_BONES[0], 0, 6, 0, 1], [*LIMB_BONES[1], 1, 7, 6, 7])  # And the four edges of the trunk.
_FEATURES = 9 * len(KEYPOINT_NAMES) + 2 * len(_BONES[0]) + 4 + CAMERA_FEATURES


@dataclass(frozen=True)
class Lifted:
    motion: InitialMotion
    hidden: Tensor
    """(B, T, width): what the lifter knows, its doubts included, for DyNet."""
    limb_joints: Tensor
    """(B, T, 12, 3), camera frame, before the skeleton is fitted to them."""
    orientations: Tensor
    """(B, T, 24, 3, 3), camera from joint, as regressed."""


class Lifter(nn.Module):
    def __init__(self, width: int, dilations: tuple[int, ...], is_extended: bool = False) -> None:
        super().__init__()
        self.is_extended = is_extended
        self.trunk = Trunk(_FEATURES + is_extended * TRAVEL_FEATURES, width, dilations)
        self.orientation = zero_linear(width, 24 * 6)
        self.correction = zero_linear(width, (_LIMBS + 1) * 3)
        self.filters = zero_linear(width, (2 * _LIMBS + 1) * _TAPS)
        self.shape = zero_linear(width, 10)

    def forward(self, keypoints: Keypoints, camera: Camera, body: Body, betas: Tensor | None = None) -> Lifted:
        """`betas` (B, 10), if known, replace the estimated shape."""
        view, distance, hints, disagreement = _in_view(keypoints)
        features = _features(keypoints, camera, view, distance, hints, disagreement)
        if self.is_extended:
            features = torch.cat([features, travel_features(view, camera)], dim=-1)
        hidden = self.trunk(features)
        del features

        taps = torch.arange(_TAPS).to(hidden) - FILTER_RADIUS
        weights = tap_weights(self.filters(hidden).unflatten(-1, (-1, _TAPS)) - 0.3 * taps.square())
        across, along = weights[:, :, :_LIMBS, None], weights[:, :, _LIMBS:-1, None]
        limb_weights = torch.cat([across, across, along], dim=-2)
        correction = 0.05 * self.correction(hidden).unflatten(-1, (-1, 3))
        limbs = (neighbours(hints[:, :, :_LIMBS], FILTER_RADIUS) * limb_weights).sum(-1) + correction[:, :, :-1]
        depth = (neighbours(distance, FILTER_RADIUS) * weights[:, :, -1:]).sum(-1)
        centre = correction[:, :, -1] + depth * depth.new_tensor([0.0, 0.0, 1.0])
        limbs = (limbs + centre[:, :, None]) @ view.mT

        facing_camera = hidden.new_tensor([1.0, 0.0, 0.0, 0.0, -1.0, 0.0])
        columns = self.orientation(hidden).unflatten(-1, (24, 6)) + 0.3 * facing_camera
        regressed = roma.special_gramschmidt(columns.unflatten(-1, (2, 3)).mT)
        orientations = view[:, :, None] @ regressed
        betas = self.shape(hidden).mean(1) if betas is None else betas
        rest_joints, never_seen = body.rest_joints(betas), keypoints.seen[:, :, :_LIMBS].amax(1) == 0
        if never_seen.any():
            limbs = _completed(limbs, never_seen, rest_joints, orientations)
        rotations, pelvis = in_pieces(partial(fit_skeleton, rest_joints), orientations, limbs)
        return Lifted(InitialMotion(rotations, pelvis, betas), hidden, limbs, orientations)


def fit_skeleton(rest_joints: Tensor, orientations: Tensor, limbs: Tensor) -> tuple[Tensor, Tensor]:
    """Local rotations (B, T, 24, 3, 3) and the pelvis (B, T, 3) of a skeleton (B, 24, 3) that reaches for `limbs`.

    `orientations` (B, T, 24, 3, 3) are global, so each bone is swung on its own and keeps its twist.
    """
    rest = rest_joints[:, None]
    bones = rest - rest[:, :, [0, *PARENTS[1:]]]
    hips, knees, ankles, shoulders, elbows, wrists = limbs.split(2, dim=2)
    turned = list(orientations.unbind(2))
    turned[0] = aim(turned[0], rest[:, :, 1] - rest[:, :, 2], hips[:, :, 0] - hips[:, :, 1])
    pelvis = hips.mean(2) - rotate(turned[0], bones[:, :, 1:3].mean(2))

    def reach(joints: list[int], children: list[int], start: Tensor, goal: Tensor) -> Tensor:
        swung = aim(orientations[:, :, joints], bones[:, :, children], goal - start)
        for joint, orientation in zip(joints, swung.unbind(2), strict=True):
            turned[joint] = orientation
        return start + rotate(swung, bones[:, :, children])

    # The upper trunk turns as one piece about the lowest spine joint, towards the middle of the shoulders.
    waist = pelvis + rotate(turned[0], bones[:, :, 3])
    spine = rotate(orientations[:, :, [3, 6]], bones[:, :, [6, 9]]).sum(2, keepdim=True)
    to_collars = spine + rotate(orientations[:, :, 9:10], bones[:, :, 13:15])
    to_shoulders = (to_collars + rotate(orientations[:, :, 13:15], bones[:, :, 16:18])).mean(2)
    bend = aim(torch.eye(3).to(limbs).expand_as(turned[0]), to_shoulders, shoulders.mean(2) - waist)
    turned[3], turned[6], turned[9] = (bend[:, :, None] @ orientations[:, :, [3, 6, 9]]).unbind(2)

    roots = [
        pelvis[:, :, None] + rotate(turned[0][:, :, None], bones[:, :, 1:3]),
        reach([13, 14], [16, 17], waist[:, :, None] + to_collars @ bend.mT, shoulders),
    ]
    middles = reach([1, 2, 16, 17], [4, 5, 18, 19], torch.cat(roots, dim=2), torch.cat([knees, elbows], dim=2))
    reach([4, 5, 18, 19], [7, 8, 20, 21], middles, torch.cat([ankles, wrists], dim=2))
    fitted = torch.stack(turned, dim=2)
    local = fitted.index_select(2, torch.tensor(PARENTS[1:], device=fitted.device)).mT @ fitted[:, :, 1:]
    return torch.cat([fitted[:, :, :1], local], dim=2), pelvis


def _completed(limbs: Tensor, never_seen: Tensor, rest_joints: Tensor, orientations: Tensor) -> Tensor:
    """Limb joints (B, T, 12, 3) with those that are `never_seen` (B, 12) put where the regressed pose has them."""
    parents = [0, *PARENTS[1:]]
    bones = rotate(orientations[:, :, parents], (rest_joints - rest_joints[:, parents])[:, None])
    posed = ANCESTRY[list(LIMB_JOINTS)].to(bones) @ bones
    pairs, posed_pairs, missing = list(limbs.split(2, dim=2)), posed.split(2, dim=2), never_seen.split(2, dim=1)
    for pair, parent in ((1, 0), (2, 1), (3, 0), (4, 3), (5, 4)):
        offset = pairs[parent] - posed_pairs[parent]
        offset = offset.mean(2, keepdim=True) if pair == 3 else offset  # Both shoulders hang on the trunk.
        pairs[pair] = torch.where(missing[pair][:, None, :, None], posed_pairs[pair] + offset, pairs[pair])
    return torch.cat(pairs, dim=2)


def _in_view(keypoints: Keypoints) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The view frame (B, T, 3, 3), the hips' distance (B, T, 1), and the points about the hips (B, T, K, 3).

    Each point is put on its ray at its hinted depth. Last comes how far that moved it, (B, T, K, 2).
    """
    rays = torch.cat([keypoints.rays, torch.ones_like(keypoints.rays[..., :1])], dim=-1)
    hips = keypoints.points[:, :, :2].mean(2)
    from_detector = keypoints.from_detector[:, None, None]
    view = view_frame(torch.where(from_detector, rays[:, :, :2].mean(2), hips))
    distance = hips.norm(dim=-1, keepdim=True)
    distance = torch.where(from_detector, local_mean(distance, 4), distance)
    relative = (keypoints.points - hips[:, :, None]) @ view
    rays = rays @ view
    lateral = rays[..., :2] / rays[..., 2:].clamp(min=0.1) * (distance[..., None] + relative[..., 2:])
    lateral = torch.where(from_detector[..., None], lateral, relative[..., :2])
    return view, distance, torch.cat([lateral, relative[..., 2:]], dim=-1), relative[..., :2] - lateral


def _features(
    keypoints: Keypoints, camera: Camera, view: Tensor, distance: Tensor, hints: Tensor, disagreement: Tensor
) -> Tensor:
    seen = keypoints.seen[..., None]
    limbs = hints[:, :, :_LIMBS]
    # Ends are placed against their own limb, where a centimetre tells an angle.
    owners = [4, 5, 4, 5, 4, 5, 10, 11]
    extremities = 2.5 * (hints[:, :, _LIMBS : _LIMBS + 8] - limbs[:, :, owners])
    face = 2.0 * (hints[:, :, _LIMBS + 8 :] - limbs[:, :, 6:8].mean(2, keepdim=True))
    pose = torch.cat([limbs, extremities * seen[:, :, _LIMBS : _LIMBS + 8], face * seen[:, :, _LIMBS + 8 :]], dim=2)
    lengths = (limbs[:, :, _BONES[0]] - limbs[:, :, _BONES[1]]).norm(dim=-1)
    usual = local_mean(lengths, 40)
    nominal = lengths.new_tensor([0.42, 0.42, 0.42, 0.42, 0.28, 0.28, 0.25, 0.25, 0.18, 0.35, 0.5, 0.5])
    roughness = local_mean(curvature(limbs).abs().median(2).values, 10)
    parts = [
        3 * pose,
        squash(30 * slope(pose)) * seen,
        squash(12 * disagreement) * seen,
        seen - 0.5,
        20 * (usual - nominal),
        squash(30 * (lengths - usual)),
        (roughness + 5e-4).log() + 5,
        2 * keypoints.from_detector[:, None, None].to(hints).expand_as(distance) - 1,
        camera_features(view[..., 2] * distance, view, camera),
    ]
    return torch.cat([part.flatten(2) for part in parts], dim=-1)
