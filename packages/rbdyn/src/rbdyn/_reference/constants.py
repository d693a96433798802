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
        if tree not in _derived:
            _derived[tree] = tree.tables | _masks(tree) | _indices(tree)
        super().__init__(_arrays=_derived[tree], _dtype=example.dtype, _device=example.device)

    def __getattr__(self, name: str) -> Tensor:
        array = self._arrays[name]
        dtype = self._dtype if array.dtype.kind == "f" else torch.long
        tensor = self.__dict__[name] = torch.as_tensor(array, dtype=dtype, device=self._device)
        return tensor

    _arrays: dict[str, np.ndarray]
    _dtype: torch.dtype
    _device: torch.device


def _masks(tree: Tree) -> dict[str, np.ndarray]:
    tables = tree.tables
    supports = np.eye(len(tree.links))  # [i, j]: link j is link i or one of its ancestors.
    for index, link in enumerate(tree.links[1:], start=1):
        supports[index] += supports[link.parent]
    slides = tables["dof_slides"][:, None]
    return {
        "supports": supports,
        "moved_by": supports[:, tables["dof_link"]],
        "owns": np.eye(len(tree.links))[:, tables["dof_link"]],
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
