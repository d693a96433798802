"""The grounds that `step` knows. Under each point a ground is a plane: the x with normal · x = level."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from rbdyn._contact.cones import unit_normals
from rbdyn._dynamics import Vector
from rbdyn._kinematics import point_positions
from rbdyn._model import Model
from rbdyn._operands import check_shape, like


class Plane(NamedTuple):
    """The plane through `point` (..., 3) [m], with the `normal` (..., 3) pointing out of the ground."""

    normal: Vector = (0.0, 0.0, 1.0)
    point: Vector = (0.0, 0.0, 0.0)

    def _under(self, model: Model, q: Tensor) -> tuple[Tensor, Tensor]:
        normal, point, count = unit_normals("normal", self.normal, q), like(self.point, q), len(model.point_names)
        check_shape("point", point.shape, (3,))
        level = (normal * point).sum(-1, keepdim=True)
        return normal[..., None, :].expand(*normal.shape[:-1], count, 3), level.expand(*level.shape[:-1], count)


class HeightField(NamedTuple):
    """Ground whose height at `origin + spacing * (i, j)` is `heights[i, j]`, and bilinear in between.

    Beyond its edges it keeps their heights. A sphere touches the plane that is tangent right under its centre.

    Attributes:
        heights: (X, Y), at least 2 × 2 [m].
        spacing: A positive number, or one each for x and y [m].
        origin: The x and y of `heights[0, 0]` [m].
    """

    heights: Tensor
    spacing: float | Sequence[float]
    origin: Sequence[float] = (0.0, 0.0)

    def _under(self, model: Model, q: Tensor) -> tuple[Tensor, Tensor]:
        heights = like(self.heights, q)
        steps = list(self.spacing) if isinstance(self.spacing, Sequence) else [self.spacing] * 2
        if heights.ndim != 2 or min(heights.shape) < 2:
            raise ValueError(f"`heights` has shape {tuple(heights.shape)}, but must be a grid of at least 2 × 2.")
        if len(steps) != 2 or not (steps[0] > 0 and steps[1] > 0):
            raise ValueError(f"`spacing` is {self.spacing}, but must be one or two positive numbers.")
        xy, spacing = point_positions(model, q)[..., :2], like(steps, q)
        place, last = (xy - like(self.origin, q)) / spacing, like([size - 1 for size in heights.shape], q)
        inside = place.clamp(min=0).minimum(last)
        cell = inside.detach().nan_to_num().floor().minimum(last - 1)
        (i, j), (along_x, along_y) = cell.long().unbind(-1), (inside - cell).unbind(-1)

        corners = heights[i, j], heights[i, j + 1], heights[i + 1, j], heights[i + 1, j + 1]
        near, far = corners[0].lerp(corners[1], along_y), corners[2].lerp(corners[3], along_y)
        rises = torch.stack([far - near, (corners[1] - corners[0]).lerp(corners[3] - corners[2], along_x)], dim=-1)
        slopes = torch.where(place == inside, rises / spacing, 0.0)
        upright = (1 + slopes.square().sum(-1, keepdim=True)).rsqrt()
        levels = upright[..., 0] * (near.lerp(far, along_x) - (slopes * xy).sum(-1))
        return torch.cat([-slopes * upright, upright], dim=-1), levels
