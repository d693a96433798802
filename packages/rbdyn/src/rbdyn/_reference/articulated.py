"""Spatial inertias, and the articulated-body algorithm on all the links of one depth at a time."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from rbdyn._reference.constants import level_sizes
from rbdyn._reference.kinematics import Placed, cross
from rbdyn._tree import Tree


def link_inertias(placed: Placed, masses: Tensor, coms: Tensor, inertias: Tensor) -> Tensor:
    """(..., L, 6, 6), about each link's origin, with the linear part first."""
    links = placed.constants.body_link
    linear = torch.diag_embed(masses[..., None].expand(*masses.shape, 3))
    central = pad(linear, (0, 3, 0, 3)) + pad(placed.turned_inertias(inertias), (3, 0, 3, 0))
    arms = (placed.rotation[..., links, :, :] @ coms[..., None])[..., 0]
    return placed.sum_by_link(links, shifted_inertias(central, arms), dim=-3)


def shifted_inertias(inertias: Tensor, arms: Tensor) -> Tensor:
    """Spatial inertias about the ends of the arms, as seen from their starts."""
    shift = _shifts(arms)
    return shift.mT @ inertias @ shift


def solve(tree: Tree, placed: Placed, inertias: Tensor, diagonal: Tensor, tau: Tensor) -> Tensor:
    """a with (M + diagonal) a = tau. Joints are padded to the widest of their depth, with entries that move nothing."""
    c, sizes = placed.constants, level_sizes(tree)
    counts = [count for count, _ in sizes]

    def by_level(values: Tensor, padding: float) -> list[Tensor]:
        """(..., nv, x) as a (..., links, width, x) for each depth."""
        parts = pad(values, (0, 0, 0, 1), value=padding)[..., c.level_dofs, :].split([n * k for n, k in sizes], -2)
        return [part.unflatten(-2, size) for part, size in zip(parts, sizes, strict=True)]

    levers = placed.position - placed.position[..., c.parent, :]
    shifts = _shifts(levers[..., c.level_links, :]).split(counts, dim=-3)
    own, parents = inertias[..., c.level_links, :, :].split(counts, dim=-3), c.level_parents.split(counts)
    motions = by_level(torch.cat(placed.dof_axes(), dim=-1), 0.0)
    extras, forces = by_level(diagonal[..., None], 1.0), by_level(tau[..., None], 0.0)

    laws, felt = [], pad(own[-1], (0, 1))  # Each link's inertia, with the wrench that it needs as a seventh column.
    for depth in reversed(range(len(sizes))):
        (inertia, needed), motion, shift = felt.split([6, 1], dim=-1), motions[depth], shifts[depth]
        coupling = motion @ inertia
        pivot = coupling @ motion.mT + torch.diag_embed(extras[depth][..., 0])
        mobility = 1 / pivot if sizes[depth][1] == 1 else torch.linalg.inv_ex(pivot).inverse
        gain, alone = mobility @ coupling, mobility @ (forces[depth] - motion @ needed)
        laws.append((gain, alone))
        if depth > 0:
            passed = torch.cat([(inertia - coupling.mT @ gain) @ shift, needed + coupling.mT @ alone], dim=-1)
            felt = pad(own[depth - 1], (0, 1)).index_add(-3, parents[depth], shift.mT @ passed)

    accelerations, added = [], torch.zeros_like(felt[..., :1, :, :1])
    for (gain, alone), motion, shift, parent in zip(reversed(laws), motions, shifts, parents, strict=True):
        carried = shift @ added[..., parent, :, :]
        accelerations.append(alone - gain @ carried)
        added = carried + motion.mT @ accelerations[-1]
    return torch.cat([x.flatten(-3) for x in accelerations], dim=-1)[..., c.level_order]


def _shifts(arms: Tensor) -> Tensor:
    """(..., 6, 6): from a rigid motion at the start of each arm to the same at its end."""
    identity = torch.eye(6, dtype=arms.dtype, device=arms.device)
    return identity + pad(cross(arms[..., None, :], identity[:3, :3]), (3, 0, 0, 3))
