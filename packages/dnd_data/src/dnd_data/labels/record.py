"""A labelled motion, and the parts and images of it."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from dnd_data.body.points import mirror_pose
from dnd_data.names import CONTACT_NAMES, KEYPOINT_NAMES, SUPPORT_JOINTS, mirror_order

FRAME_FIELDS = ("rotations", "pelvis", "contact", "force", "support", "support_force", "ground", "force_known")
"""Those with one row for each frame."""
_ON_A_FLAT_FLOOR = torch.empty(0)


@dataclass(frozen=True)
class Take:
    """A motion in a z-up world whose lowest foothold is at z = 0. The defaults mean feet on a flat floor."""

    name: str
    rotations: Tensor
    """(T, 24, 3, 3)"""
    pelvis: Tensor
    """(T, 3)"""
    betas: Tensor
    """(10,)"""
    contact: Tensor
    """(T, 4), 0 or 1."""
    force: Tensor
    """(T, 4, 3), in body weights."""
    support: Tensor = _ON_A_FLAT_FLOOR
    """(T, 5), 0 or 1, in the order of `SUPPORT_JOINTS`."""
    support_force: Tensor = _ON_A_FLAT_FLOOR
    """(T, 5, 3), in body weights."""
    ground: Tensor = _ON_A_FLAT_FLOOR
    """(T, 2), the height of the surface under each foot: its foothold's while it is down, interpolated in swing."""
    force_known: Tensor = _ON_A_FLAT_FLOOR
    """(T,), bool. False where neither the forces nor `support` can be trusted."""
    measured: bool = False
    """Where they are known, the forces come from plates."""
    legs_only: bool = False
    """The upper body is made up."""
    kind: str = "flat"
    """What it shows, for sampling: flat, steps, ramp, seat, hang, kneel, drop, synthetic, plates or other."""
    markers: Tensor | None = None
    """(T, K, 3), a laboratory's own keypoints, to which the body was fitted. NaN for those that it lacks."""

    def __post_init__(self) -> None:
        frames, supports = len(self), len(SUPPORT_JOINTS)
        shapes = {"support": (frames, supports), "support_force": (frames, supports, 3), "ground": (frames, 2)}
        for name, shape in shapes.items():
            if getattr(self, name) is _ON_A_FLAT_FLOOR:
                object.__setattr__(self, name, self.pelvis.new_zeros(shape))
        if self.force_known is _ON_A_FLAT_FLOOR:
            object.__setattr__(self, "force_known", self.pelvis.new_ones(frames, dtype=torch.bool))

    def __len__(self) -> int:
        return len(self.pelvis)

    def window(self, start: int, frames: int) -> "Take":
        """Some of the frames, in the same world."""
        rows: dict[str, Any] = {name: getattr(self, name)[start : start + frames] for name in FRAME_FIELDS}
        return replace(self, **rows, markers=None if self.markers is None else self.markers[start : start + frames])

    def mirrored(self) -> "Take":
        """The mirror image in the plane x = 0."""
        flip = self.pelvis.new_tensor([-1.0, 1.0, 1.0])
        other_foot, other_side = mirror_order(CONTACT_NAMES), mirror_order(tuple(SUPPORT_JOINTS))
        return replace(
            self,
            rotations=mirror_pose(self.rotations),
            pelvis=self.pelvis * flip,
            contact=self.contact[:, other_foot],
            force=self.force[:, other_foot] * flip,
            support=self.support[:, other_side],
            support_force=self.support_force[:, other_side] * flip,
            ground=self.ground.flip(1),
            markers=None if self.markers is None else self.markers[:, mirror_order(KEYPOINT_NAMES)] * flip,
        )
