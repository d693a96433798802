"""The nearest force inside a friction cone."""

import torch
from torch import Tensor

from rbdyn._operands import Layout


def project_to_friction_cone(layout: Layout, forces: Tensor, friction: Tensor) -> tuple[Tensor, ...]:
    tangent, normal = forces.split([2, 1], dim=-1)
    sliding = torch.linalg.vector_norm(tangent, dim=-1, keepdim=True)
    on_surface = ((normal + friction * sliding) / (1 + friction * friction)).relu()
    inside = (sliding <= friction * normal) & (normal >= 0)
    shrink = friction * on_surface / sliding.masked_fill(inside | (sliding == 0), 1.0)
    return (torch.where(inside, forces, torch.cat([shrink * tangent, on_surface], dim=-1)),)
