"""A tree of rigid bodies, with lengths and inertias that may vary by sample and carry gradients."""

import dataclasses
import warnings
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from rbdyn import _joint_edits
from rbdyn._files.description import Description, JointProperties
from rbdyn._files.xml_source import Source, is_text
from rbdyn._operands import check_shape, like, per_entry
from rbdyn._tree import BALL, FLOATING, Point, Tree, build_tree, selection

_PARAMETERS = ("offsets", "masses", "coms", "inertias", "point_offsets")
_PER_ENTRY = JointProperties._fields


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """N rigid bodies, each joined to its parent, and P named points on them. Build one with a `from_` method.

    Leading axes of its tensors broadcast with those of the state. Those by entry of v are None if it has none.

    Attributes:
        offsets: (..., N, 3) Where each joint sits in its parent body's frame [m].
        masses: (..., N) [kg].
        coms: (..., N, 3) Each body's centre of mass in its own frame [m].
        inertias: (..., N, 3, 3) About that centre of mass, in the body's axes [kg m²].
        point_offsets: (..., P, 3) Each named point in its body's frame [m].
        armature: (..., nv) Rotor inertia, on the diagonal of the inertia matrix in every function.
        damping: (..., nv) Viscous, which acts in `step` only.
        lower_limits, upper_limits: (..., nv) Of hinges and slides, or infinite. They act in `step` only.
        effort_limits, velocity_limits: (..., nv) As the file states them. Nothing enforces them.
        keyframes: Configurations (nq,) by name. An MJCF file gives its keys, and the pose as drawn as "default".
    """

    _tree: Tree
    offsets: Tensor
    masses: Tensor
    coms: Tensor
    inertias: Tensor
    point_offsets: Tensor
    armature: Tensor | None = None
    damping: Tensor | None = None
    lower_limits: Tensor | None = None
    upper_limits: Tensor | None = None
    effort_limits: Tensor | None = None
    velocity_limits: Tensor | None = None
    keyframes: Mapping[str, Tensor] | None = None

    def __post_init__(self) -> None:
        for name in _PARAMETERS:
            if (value := _as_float_tensor(getattr(self, name))) is not getattr(self, name):
                object.__setattr__(self, name, value)
            check_shape(name, value.shape, self._tree.shapes[name])
        for name in _PER_ENTRY:
            if (value := getattr(self, name)) is not None:
                value = _as_float_tensor(value)
                object.__setattr__(self, name, per_entry(name, value, value, self._tree.nv))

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
        tree = dataclasses.replace(tree, points=named, contact_names=tuple(point.name for point in named))
        given = zip(_PARAMETERS, (offsets, masses, coms, inertias, point_offsets), strict=True)
        parameters: dict[str, Any] = {name: np.zeros(tree.shapes[name]) if x is None else x for name, x in given}
        return cls(tree, **parameters)

    @classmethod
    def from_urdf(cls, path: Source, floating_base: bool = False, *, mimic: bool = False) -> "Model":
        """Read a URDF file, or a string of its XML. Its meshes are not needed. A warning names what is left out.

        Links on fixed joints are merged into their parents, and every link's frame becomes a named point.
        A mimic joint is an ordinary, independent joint, unless `mimic` ties it to its leader and takes it out of q.
        """
        from rbdyn._files.urdf import read_urdf  # A program that reads no file starts without the readers.

        return _from_file(cls, path, lambda: read_urdf(path, floating_base, mimic))

    @classmethod
    def from_mjcf(cls, path: Source, *, mimic: bool = False) -> "Model":
        """Read an MJCF file, or a string of its XML. A warning names what is left out.

        Every body's frame and every site becomes a named point. The state keeps this library's conventions, so a free
        or ball joint's differs from MuJoCo's. With `mimic`, linear equalities between joints tie them.
        """
        from rbdyn._files.mjcf import read_mjcf

        return _from_file(cls, path, lambda: read_mjcf(path, mimic))

    def replace(
        self,
        *,
        offsets: Tensor | None = None,
        masses: Tensor | None = None,
        coms: Tensor | None = None,
        inertias: Tensor | None = None,
        point_offsets: Tensor | None = None,
        armature: Tensor | float | None = None,
        damping: Tensor | float | None = None,
        lower_limits: Tensor | float | None = None,
        upper_limits: Tensor | float | None = None,
    ) -> "Model":
        """The same tree with other parameters, which may be per sample and may require gradients. Copies nothing.

        A number serves every entry of v, those of a floating base too.
        """
        given = offsets, masses, coms, inertias, point_offsets, armature, damping, lower_limits, upper_limits
        return self._with(**{name: x for name, x in zip(_FIELDS[1:], given, strict=False) if x is not None})

    def to(self, *args: Any, **kwargs: Any) -> "Model":
        """Convert the parameters as `Tensor.to` does. Optional: it saves each call from converting them."""
        tensors = {name: getattr(self, name) for name in (*_PARAMETERS, *_PER_ENTRY)}
        keyframes = self.keyframes and {name: q.to(*args, **kwargs) for name, q in self.keyframes.items()}
        converted = {name: x.to(*args, **kwargs) for name, x in tensors.items() if x is not None}
        return self._with(**converted, keyframes=keyframes)

    def lock(self, joints: Sequence[str] | Mapping[str, Tensor | ArrayLike]) -> "Model":
        """The model with these joints fixed: at rest, or each at its given part of q. All bodies and points stay."""
        if isinstance(joints, str):
            raise TypeError(f"Joints are given as a list of names: write [{joints!r}].")
        q = self.neutral().detach().to("cpu", torch.float64)
        for joint in joints:
            span = self.q_slice(joint)
            position = like(joints[joint], q).detach().reshape(-1) if isinstance(joints, Mapping) else q[span]
            if position.shape != q[span].shape or not position.isfinite().all():
                raise ValueError(
                    f"Joint {joint!r} cannot be locked at {position.tolist()}. Give {len(q[span])} number(s)."
                )
            q[span] = position.clone()
        tree, shifts = _joint_edits.lock(self._tree, set(joints), q)
        kept_q, kept_v = (_joint_edits.entries(x, tree.v_slices) for x in (self._tree.q_slices, self._tree.v_slices))
        changes = {name: x[..., kept_v] for name in _PER_ENTRY if (x := getattr(self, name)) is not None}
        keyframes = self.keyframes and {name: x[kept_q] for name, x in self.keyframes.items()}
        return self._with(_tree=tree, offsets=self.offsets + shifts.to(self.offsets), keyframes=keyframes, **changes)

    def with_point(
        self, name: str, on: str, offset: Tensor | ArrayLike = (0.0, 0.0, 0.0), *, radius: float = 0.0
    ) -> "Model":
        """Add a named point at `offset` (..., 3) in the frame of the point or body `on`.

        In `step` it touches the ground, as a sphere of this `radius` [m].
        """
        if name in self.point_names:
            raise ValueError(f"There is a point called {name!r} already. Choose another name.")
        if not 0 <= radius < np.inf:
            raise ValueError(f"`radius` is {radius}, but must be finite, and zero or more.")
        anchor = self.select_points([on])
        point = anchor._tree.points[0]._replace(name=name, radius=float(radius))
        shift = _as_float_tensor(offset).to(self.point_offsets)
        check_shape("offset", shift.shape, (3,))
        added = anchor.point_offsets + (shift @ shift.new_tensor(point.rotation).T)[..., None, :]
        offsets = torch.cat([self.point_offsets.expand(*added.shape[:-2], -1, 3), added], dim=-2)
        contacts = tuple(dict.fromkeys([*self.contact_names, name]))
        tree = dataclasses.replace(self._tree, points=(*self._tree.points, point), contact_names=contacts)
        return self._with(_tree=tree, point_offsets=offsets)

    def select_points(self, names: Sequence[str]) -> "Model":
        """The same model with only these points, in this order, which are then its contacts too.

        A body's name stands for its origin, and one of `contact_names` for its sphere's centre.
        """
        if isinstance(names, str):
            raise TypeError(f"Points are given as a list of names: write [{names!r}].")
        tree, rows, extra = selection(self._tree.handle, tuple(names))
        if extra and len(extra) == len(rows):
            return self._with(_tree=tree, point_offsets=self.point_offsets.new_tensor(extra))
        offsets = torch.nn.functional.pad(self.point_offsets, (0, 0, 0, 1))
        if extra:
            offsets = torch.cat([offsets, offsets.new_tensor(extra).expand(*offsets.shape[:-2], -1, 3)], dim=-2)
        return self._with(_tree=tree, point_offsets=offsets[..., rows, :])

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
        return (self._tree.coupling.free if self._tree.coupling else self._tree).joint_types

    @property
    def point_names(self) -> tuple[str, ...]:
        """The named points, in the order of `point_offsets`."""
        return self._tree.point_names

    @property
    def contact_names(self) -> tuple[str, ...]:
        """What touches the ground in `step`: a file's collision spheres, and the points that were added or selected."""
        return self._tree.contact_names

    def _with(self, **changes: Any) -> "Model":
        return Model(**{name: getattr(self, name) for name in _FIELDS} | changes)

    def __repr__(self) -> str:
        base = "floating" if self.floating_base else "fixed"
        sizes = f"nq={self.nq}, nv={self.nv}, {len(self.point_names)} points"
        return f"Model({len(self.parents)} bodies, {base} base, {sizes})"


_FIELDS = tuple(field.name for field in dataclasses.fields(Model))


def _as_float_tensor(value: Any) -> Tensor:
    if isinstance(value, Tensor):
        return value if value.is_floating_point() else value.double()
    return torch.from_numpy(np.array(value, dtype=np.float64))


def _from_file(cls: type[Model], source: Source, read: Callable[[], Description]) -> Model:
    label = "The XML text" if is_text(source) else source
    try:
        with np.errstate(over="raise"):
            robot = read()
            model = cls.from_arrays(**robot.arrays())
        contacts = robot.outer_spheres() if robot.touches_ground else ()
        points, offsets = zip(*robot.points, strict=True)
        tree = dataclasses.replace(model._tree, points=points, spheres=tuple(robot.spheres), contact_names=contacts)
        tree = _joint_edits.tie(tree, robot.followers)
    except ValueError as error:
        raise ValueError(f"{label}: {error}") from None
    except ArithmeticError:
        raise ValueError(f"{label}: a number is too large to compute with. Give metres and kilograms.") from None
    if robot.left_out:
        warnings.warn(f"{label}: rbdyn does not model {'; '.join(robot.left_out)}.", stacklevel=3)
    keyframes = {
        name: _as_float_tensor([x for joint in tree.q_slices for x in parts[joint]])
        for name, parts in robot.keyframes.items()
    }
    return model._with(_tree=tree, point_offsets=offsets, keyframes=keyframes or None, **_by_entry(robot, tree))


def _by_entry(robot: Description, tree: Tree) -> dict[str, np.ndarray | None]:
    joints = dict.fromkeys(tree.v_slices, JointProperties()) | robot.joints
    for follower, (leader, factor, shift) in tree.coupling.followers.items() if tree.coupling else ():
        joints[leader] = joints[leader].with_follower(joints[follower], factor, shift)
    rows = [joints[name] for name, span in tree.v_slices.items() for _ in range(span.start, span.stop)]
    columns = dict(zip(_PER_ENTRY, np.reshape(rows, (tree.nv, len(_PER_ENTRY))).T, strict=True))
    return {**columns, "armature": columns["armature"] if columns["armature"].any() else None}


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
