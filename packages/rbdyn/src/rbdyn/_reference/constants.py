"""A tree's tables as tensors, with the masks and indices that let PyTorch treat all links at once."""

from types import SimpleNamespace
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor

from rbdyn._tree import BALL, FLOATING, PRISMATIC, REVOLUTE, Tree

_derived: WeakKeyDictionary[Tree, dict[str, np.ndarray]] = WeakKeyDictionary()


class Constants(SimpleNamespace):
    """Converts a table when it is first read. Tensors are not kept between calls: one made in inference mode, or
    inside a `torch.func` transform, could not be used outside it."""

    def __init__(self, tree: Tree, example: Tensor) -> None:
        super().__init__(_arrays=_arrays(tree), _dtype=example.dtype, _device=example.device)

    def __getattr__(self, name: str) -> Tensor:
        array = self._arrays[name]
        dtype = self._dtype if array.dtype.kind == "f" else torch.long
        tensor = self.__dict__[name] = torch.as_tensor(array, dtype=dtype, device=self._device)
        return tensor

    _arrays: dict[str, np.ndarray]
    _dtype: torch.dtype
    _device: torch.device


def level_sizes(tree: Tree) -> list[tuple[int, int]]:
    """For each depth, the number of links, and the most entries of v that one of them has, or one."""
    return [(count, width) for count, width in _arrays(tree)["level_sizes"].tolist()]


def _arrays(tree: Tree) -> dict[str, np.ndarray]:
    if tree not in _derived:
        _derived[tree] = tree.tables | _masks(tree) | _indices(tree) | _levels(tree)
    return _derived[tree]


def _levels(tree: Tree) -> dict[str, np.ndarray]:
    """Each link's ancestors 1, 2, 4, ... steps up; and by depth, the links, their parents' places and their dofs."""
    parent, start, stop = (tree.tables[name] for name in ("parent", "v_start", "v_stop"))
    ancestors = [parent]
    while ancestors[-1].any():
        ancestors.append(ancestors[-1][ancestors[-1]])
    depth, place = np.zeros((2, len(parent)), dtype=int)
    for link in range(1, len(parent)):
        depth[link] = depth[parent[link]] + 1
    levels, dofs = [np.flatnonzero(depth == level) for level in range(1, depth.max() + 1)], []
    for links in levels:
        place[links] = np.arange(len(links))
        entries = start[links, None] + np.arange(max(1, (stop - start)[links].max()))
        dofs.append(np.where(entries < stop[links, None], entries, tree.nv))
    level_links, level_dofs = np.concatenate(levels), np.concatenate([x.ravel() for x in dofs])
    return {
        "ancestors": np.array(ancestors)[:-1],
        "level_sizes": np.array([x.shape for x in dofs]),
        "level_links": level_links,
        "level_parents": place[parent[level_links]],
        "level_dofs": level_dofs,
        "level_order": np.argsort(level_dofs)[: tree.nv],
    }


def _masks(tree: Tree) -> dict[str, np.ndarray]:
    tables = tree.tables
    supports = np.eye(len(tree.links))  # [i, j]: link j is link i or one of its ancestors.
    for index, link in enumerate(tree.links[1:], start=1):
        supports[index] += supports[link.parent]
    slides = tables["dof_slides"][:, None]
    carried_by = supports[np.ix_(tables["dof_link"], tables["dof_link"])]
    return {
        "moved_by": supports[:, tables["dof_link"]],
        "lower_triangle": carried_by - carried_by * carried_by.T / 2,  # Halves within a joint, which is counted twice.
        "dof_linear": tables["dof_axis"] * slides,
        "dof_angular": tables["dof_axis"] * (1 - slides),
    }


def _indices(tree: Tree) -> dict[str, np.ndarray]:
    """Where each link's coordinates are in `cat([q, (0, 1)])`, and the same by kind of joint for the manifold."""
    kind, q_start, v_start = (tree.tables[name][:, None] for name in ("kind", "q_start", "v_start"))
    zero, one = tree.nq, tree.nq + 1
    quaternion = q_start + np.arange(4) + 3 * (kind == FLOATING)
    spin = v_start + np.arange(3) + 3 * (kind == FLOATING)
    turns, floats = np.isin(kind[:, 0], (BALL, FLOATING)), kind[:, 0] == FLOATING
    scalar = np.isin(kind[:, 0], (REVOLUTE, PRISMATIC))
    by_kind = {
        "scalar_q": q_start[scalar, 0],
        "position_q": (q_start + np.arange(3))[floats],
        "quaternion_q": quaternion[turns],
        "scalar_v": v_start[scalar, 0],
        "position_v": (v_start + np.arange(3))[floats],
        "quaternion_v": spin[turns],
    }
    orders = {
        f"{space}_order": np.argsort(np.concatenate([x.ravel() for name, x in by_kind.items() if name[-1] == space]))
        for space in "qv"
    }
    by_link = {
        "quaternion_index": np.where(turns[:, None], quaternion, [zero, zero, zero, one]),
        "position_index": np.where(kind == FLOATING, q_start + np.arange(3), zero),
        "angle_index": np.where(kind == REVOLUTE, q_start, zero),
        "slide_index": np.where(kind == PRISMATIC, q_start, zero),
    }
    return by_kind | orders | by_link | {"floating_quaternions": np.flatnonzero(floats[turns])}
