"""A tree of rigid bodies, with lengths and inertias that may vary by sample and carry gradients."""

import dataclasses
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rbdyn._operands import check_shape
from rbdyn._tree import BALL, FLOATING, Point, Tree, build_tree
from rbdyn._urdf import read_urdf

_PARAMETERS = ("offsets", "masses", "coms", "inertias", "point_offsets")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """N rigid bodies, each joined to its parent, and P named points on them. Build one with a `from_` method.

    Leading axes of the five tensors broadcast with those of the state.

    Attributes:
        offsets: (..., N, 3) Where each joint sits in its parent body's frame [m].
        masses: (..., N) [kg].
        coms: (..., N, 3) Each body's centre of mass in its own frame [m].
        inertias: (..., N, 3, 3) About that centre of mass, in the body's axes [kg m²].
        point_offsets: (..., P, 3) Each named point in its body's frame [m].
    """

    _tree: Tree
    offsets: Tensor
    masses: Tensor
    coms: Tensor
    inertias: Tensor
    point_offsets: Tensor

    def __post_init__(self) -> None:
        for name in _PARAMETERS:
            value = _as_float_tensor(getattr(self, name))
            check_shape(name, value.shape, self._tree.shapes[name])
            object.__setattr__(self, name, value)

    @classmethod
    def from_arrays(
        cls,
        parents: Sequence[int],
        joint_types: Sequence[str],
        *,
        offsets: Tensor | ArrayLike | None = None,
        masses: Tensor | ArrayLike | None = None,
        coms: Tensor | ArrayLike | None = None,
        inertias: Tensor | ArrayLike | None = None,
        names: Sequence[str] | None = None,
        joint_names: Sequence[str] | None = None,
        axes: ArrayLike | None = None,
        rotations: ArrayLike | None = None,
        points: Mapping[str, int | str] | None = None,
        point_offsets: Tensor | ArrayLike | None = None,
    ) -> "Model":
        """Build a model from one entry per body, in any order. Lengths and inertias that are left out are zero.

        Args:
            parents: Each body's parent, or -1 for the reference frame.
            joint_types: "floating", "ball", "revolute", "continuous", "prismatic", "fixed", or "euler_zyx" with
                any order of axes (turns about the moving axes, listed in q in the order of the letters).
            names: Of the bodies; also of their joints, unless `joint_names` is given.
            axes: (N, 3) Of revolute and prismatic joints, in the child's frame. The default is z.
            rotations: (N, 3, 3) Parent from child, with the joint at rest. The default is the identity.
            points: The body, by name or index, of each named point. `point_offsets` follows its order.
        """
        count = len(parents)
        if count == 0:
            raise ValueError("A model needs at least one body, but `parents` is empty.")
        names = [f"body_{body}" for body in range(count)] if names is None else names
        joint_names = names if joint_names is None else joint_names
        axes = np.tile([0.0, 0.0, 1.0], (count, 1)) if axes is None else np.array(axes, dtype=float)
        rotations = np.tile(np.eye(3), (count, 1, 1)) if rotations is None else np.array(rotations, dtype=float)
        _check_description(count, joint_types, names, joint_names, axes, rotations)
        tree = build_tree([int(parent) for parent in parents], joint_types, names, joint_names, axes, rotations)
        named = tuple(Point(name, _body_index(tree, body), np.eye(3)) for name, body in (points or {}).items())
        tree = dataclasses.replace(tree, points=named)
        given = zip(_PARAMETERS, (offsets, masses, coms, inertias, point_offsets), strict=True)
        return cls(tree, *(_as_float_tensor(np.zeros(tree.shapes[name]) if x is None else x) for name, x in given))

    @classmethod
    def from_urdf(cls, path: str | os.PathLike[str], floating_base: bool = False) -> "Model":
        """Read a URDF file; its meshes are not needed.

        Links on fixed joints are merged into their parents, and every link's frame becomes a named point.
        A mimic joint is an ordinary, independent joint. Limits, damping and friction are not read.
        """
        arrays, points = read_urdf(path, floating_base)
        try:
            model = cls.from_arrays(**arrays)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
        tree = dataclasses.replace(model._tree, points=tuple(point for point, _ in points))
        return dataclasses.replace(model, _tree=tree, point_offsets=torch.tensor(np.array([x for _, x in points])))

    def replace(
        self,
        *,
        offsets: Tensor | None = None,
        masses: Tensor | None = None,
        coms: Tensor | None = None,
        inertias: Tensor | None = None,
        point_offsets: Tensor | None = None,
    ) -> "Model":
        """The same tree with other parameters, which may be per sample and may require gradients. Copies nothing."""
        given = zip(_PARAMETERS, (offsets, masses, coms, inertias, point_offsets), strict=True)
        return Model(self._tree, *(getattr(self, name) if value is None else value for name, value in given))

    def to(self, *args: Any, **kwargs: Any) -> "Model":
        """Convert the parameters as `Tensor.to` does. Optional: it saves each call from converting them."""
        return Model(self._tree, *(getattr(self, name).to(*args, **kwargs) for name in _PARAMETERS))

    def with_point(self, name: str, on: str, offset: Tensor | ArrayLike = (0.0, 0.0, 0.0)) -> "Model":
        """Add a named point at `offset` (..., 3) in the frame of the point or body `on`."""
        if name in self.point_names:
            raise ValueError(f"There is a point called {name!r} already. Choose another name.")
        anchor = self.select_points([on])
        point = anchor._tree.points[0]._replace(name=name)
        shift = _as_float_tensor(offset).to(self.point_offsets)
        check_shape("offset", shift.shape, (3,))
        added = anchor.point_offsets + (shift @ shift.new_tensor(point.rotation).T)[..., None, :]
        offsets = torch.cat([self.point_offsets.expand(*added.shape[:-2], -1, 3), added], dim=-2)
        tree = dataclasses.replace(self._tree, points=(*self._tree.points, point))
        return dataclasses.replace(self, _tree=tree, point_offsets=offsets)

    def select_points(self, names: Sequence[str]) -> "Model":
        """The same model with only these points, in this order. A body's name stands for its origin."""
        if isinstance(names, str):
            raise TypeError(f"Points are given as a list of names: write [{names!r}].")
        tree, rows = self._tree.select_points(tuple(names))
        offsets = torch.nn.functional.pad(self.point_offsets, (0, 0, 0, 1))[..., rows, :]
        return Model(tree, self.offsets, self.masses, self.coms, self.inertias, offsets)

    def neutral(self) -> Tensor:
        """The configuration with every joint at rest, (nq,), with the dtype and device of `offsets`."""
        q = self.offsets.new_zeros(self.nq)
        for link in self._tree.links:
            if link.kind in (BALL, FLOATING):
                q[link.q_start + (3 if link.kind == BALL else 6)] = 1.0
        return q

    def q_slice(self, joint: str) -> slice:
        """Where a joint's entries are in q."""
        return _joint_slice(self._tree.q_slices, joint)

    def v_slice(self, joint: str) -> slice:
        """Where a joint's entries are in v, a and tau."""
        return _joint_slice(self._tree.v_slices, joint)

    @property
    def nq(self) -> int:
        """The length of a configuration."""
        return self._tree.nq

    @property
    def nv(self) -> int:
        """The length of a velocity, an acceleration or a generalised force."""
        return self._tree.nv

    @property
    def floating_base(self) -> bool:
        """Whether q starts with the base's position and quaternion, and v with its six velocities."""
        return self._tree.floating_base

    @property
    def joint_names(self) -> tuple[str, ...]:
        """The movable joints, in the order in which q and v list them after the base."""
        return self._tree.joint_names

    @property
    def body_names(self) -> tuple[str, ...]:
        """The bodies, in the order of `offsets`, `masses`, `coms` and `inertias`."""
        return self._tree.body_names

    @property
    def parents(self) -> tuple[int, ...]:
        """Each body's parent, or -1 for the reference frame."""
        return self._tree.parents

    @property
    def joint_types(self) -> tuple[str, ...]:
        """The type of each body's joint to its parent."""
        return self._tree.joint_types

    @property
    def point_names(self) -> tuple[str, ...]:
        """The named points, in the order of `point_offsets`."""
        return self._tree.point_names

    def __repr__(self) -> str:
        base = "floating" if self.floating_base else "fixed"
        sizes = f"nq={self.nq}, nv={self.nv}, {len(self.point_names)} points"
        return f"Model({len(self.parents)} bodies, {base} base, {sizes})"


def _as_float_tensor(value: Any) -> Tensor:
    if isinstance(value, Tensor):
        return value if value.is_floating_point() else value.double()
    return torch.from_numpy(np.array(value, dtype=np.float64))


def _body_index(tree: Tree, body: int | str) -> int:
    if body in tree.body_names:
        return tree.body_names.index(body)
    if not isinstance(body, str) and 0 <= body < len(tree.parents):
        return int(body)
    raise ValueError(f"There is no body {body!r}. Choose from {list(tree.body_names)}, or give an index among them.")


def _joint_slice(slices: Mapping[str, slice], joint: str) -> slice:
    if joint not in slices:
        raise ValueError(f"No movable joint is called {joint!r}. Choose from {list(slices)}.")
    return slices[joint]


def _check_description(
    count: int,
    joint_types: Sequence[str],
    names: Sequence[str],
    joint_names: Sequence[str],
    axes: np.ndarray,
    rotations: np.ndarray,
) -> None:
    for label, entries in (("joint_types", joint_types), ("names", names), ("joint_names", joint_names)):
        if len(entries) != count:
            raise ValueError(f"`{label}` has {len(entries)} entries, but `parents` has {count}. Give one per body.")
        repeated = [name for name, uses in Counter(entries).items() if uses > 1]
        if repeated and label != "joint_types":
            raise ValueError(f"`{label}` repeats {repeated}. Give each a name of its own.")
    for label, array, shape in (("axes", axes, (count, 3)), ("rotations", rotations, (count, 3, 3))):
        if array.shape != shape:
            raise ValueError(f"`{label}` has shape {array.shape}, but must have shape {shape}.")
    orthogonal = np.allclose(rotations @ rotations.swapaxes(1, 2), np.eye(3), atol=1e-5)
    if not orthogonal or (np.linalg.det(rotations) < 0).any():
        raise ValueError("`rotations` must hold rotation matrices: orthogonal, with determinant 1.")
