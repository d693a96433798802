"""The part of a model that never varies by sample: which joint hangs from which, and where it sits in q and v.

Algorithms walk *links*, not the user's bodies. Link 0 is the reference frame, every parent comes before its
children, and an Euler joint is three revolute links. So every link's axes of motion are fixed in its own frame.
"""

import hashlib
import pickle
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from rbdyn._operands import LAYOUTS, Layout

FIXED, REVOLUTE, PRISMATIC, BALL, FLOATING = range(5)
_KINDS = {
    "fixed": FIXED,
    "revolute": REVOLUTE,
    "continuous": REVOLUTE,
    "prismatic": PRISMATIC,
    "ball": BALL,
    "floating": FLOATING,
}
_EULER_TYPES = tuple(f"euler_{a}{b}{c}" for a in "xyz" for b in "xyz" for c in "xyz" if a != b != c)
JOINT_TYPES = (*_KINDS, *_EULER_TYPES)
_Q_SIZE = (0, 1, 1, 4, 7)
_V_SIZE = (0, 1, 1, 3, 6)
INERTIA_ENTRIES = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])  # Pinocchio's order: xx, xy, yy, xz, yz, zz.


class Link(NamedTuple):
    parent: int
    kind: int
    q_start: int
    v_start: int
    offset_row: int  # The body whose offset places this link; one past the last body for no offset.
    placement: np.ndarray  # (3, 3): the joint's frame at rest, in the parent's.
    axis: np.ndarray  # (3,)


class Point(NamedTuple):
    name: str
    body: int
    rotation: np.ndarray  # (3, 3): the point's own axes in its body's frame.
    radius: float = 0.0  # Of the sphere with which it touches the ground.


class Sphere(NamedTuple):
    """Part of a file's collision shapes. Like a body, it serves as a point when it is asked for by name."""

    point: Point
    offset: tuple[float, ...]


class Coupling(NamedTuple):
    """The tree in which mimic joints are free, and each entry of its q and v as a multiple of one of the model's."""

    free: "Tree"
    followers: dict[str, tuple[str, float, float]]  # Each mimic joint's leader, factor and shift.
    q_sources: list[int]
    q_factors: list[float]
    q_shifts: list[float]
    v_sources: list[int]
    v_factors: list[float]
    v_leads: list[float]  # Zero for a mimic joint, else one.


@dataclass(frozen=True, eq=False)
class Tree(Layout):
    """With a `coupling`, its mimic joints are fixed ones here, which gives the right layout of q and v."""

    body_names: tuple[str, ...]
    parents: tuple[int, ...]
    joint_types: tuple[str, ...]
    floating_base: bool
    joint_names: tuple[str, ...]
    q_slices: Mapping[str, slice]
    v_slices: Mapping[str, slice]
    nq: int
    nv: int
    links: tuple[Link, ...]
    body_links: tuple[int, ...]
    points: tuple[Point, ...] = ()
    spheres: tuple[Sphere, ...] = ()
    contact_names: tuple[str, ...] = ()
    coupling: Coupling | None = None
    if TYPE_CHECKING:  # Set at once, since `torch.compile` cannot trace a cached property.
        point_names: tuple[str, ...] = ()
        point_rotations: tuple[list[float], ...] = ()

    def __post_init__(self) -> None:
        vars(self).update(shapes=self._shapes(), point_names=tuple(x.name for x in self.points), _selections={})
        vars(self).update(point_rotations=tuple(x.rotation.ravel().tolist() for x in self.points))
        self.register(hashlib.sha256(pickle.dumps(self)).hexdigest()[:24])

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Tree.__init__(self, **{field.name: state[field.name] for field in fields(self) if field.name in state})

    @cached_property
    def all_free(self) -> "Tree":
        assert self.coupling is not None
        return replace(self.coupling.free, points=self.points)

    @cached_property
    def without_followers(self) -> "Tree":
        return replace(self, coupling=None)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        """The trailing shape of every quantity that goes into an algorithm or comes out of one."""
        n, p, nq, nv = len(self.parents), len(self.points), self.nq, self.nv
        names_by_shape = [
            ((nq,), "q q_end target"),
            ((nv,), "v a tau extra_diagonal step kp kd target_velocity feedforward"),
            ((nv,), "armature damping lower_limits upper_limits effort_limits velocity_limits limit_forces"),
            ((1,), "dt residual"),
            ((p,), "levels radii friction"),
            ((p, 3), "point_accelerations angular_accelerations normals contact_forces"),
            ((nv, n, 10), "regressor"),
            ((n,), "masses"),
            ((n, 3), "offsets coms body_positions"),
            ((n, 3, 3), "inertias body_rotations"),
            ((p, 3), "point_offsets point_positions forces moments force_positions"),
            ((p, 3, nv), "point_jacobians angular_jacobians"),
            ((3,), "gravity linear_acceleration angular_velocity angular_acceleration com"),
            ((3, nv), "com_jacobian"),
            ((6,), "momentum"),
            ((nv, nv), "mass_matrix by_q by_v by_a by_tau"),
        ]
        return {name: shape for shape, names in names_by_shape for name in names.split()}

    @cached_property
    def tables(self) -> dict[str, np.ndarray]:
        """The tree as flat arrays: by link, by body (`body_`), by point (`point_`) and by entry of v (`dof_`)."""
        tables = {
            name: np.array(column) for name, column in zip(Link._fields, zip(*self.links, strict=True), strict=True)
        }
        dof_link, dof_slides, dof_axis = np.zeros(self.nv, int), np.zeros(self.nv, int), np.zeros((self.nv, 3))
        for index, link in enumerate(self.links):
            size = _V_SIZE[link.kind]
            dofs = slice(link.v_start, link.v_start + size)
            dof_link[dofs] = index
            dof_axis[dofs] = link.axis if size == 1 else np.tile(np.eye(3), (size // 3, 1))
            dof_slides[dofs] = [1, 1, 1, 0, 0, 0] if link.kind == FLOATING else link.kind == PRISMATIC
        return tables | {
            "v_stop": tables["v_start"] + np.take(_V_SIZE, tables["kind"]),
            "body_link": np.array(self.body_links),
            "point_link": np.array([self.body_links[point.body] for point in self.points], dtype=int),
            "dof_link": dof_link,
            "dof_slides": dof_slides,
            "dof_axis": dof_axis,
        }

    def select_points(self, names: tuple[str, ...]) -> "Selection":
        """A tree with only these points, and where they are among this one's points, then the origin, then `extra`."""
        selections = vars(self)["_selections"]
        if names not in selections:
            known = {name: Sphere(Point(name, body, np.eye(3)), ()) for body, name in enumerate(self.body_names)}
            known |= {sphere.point.name: sphere for sphere in self.spheres}
            known |= {point.name: Sphere(point, ()) for point in self.points}
            rows, extra = {name: row for row, name in enumerate(self.point_names)}, []
            for name in names:
                if name not in known:
                    raise ValueError(f"No point or body is called {name!r}. Choose from {list(known)}.")
                if known[name].offset:
                    extra.append(known[name].offset)
                    rows[name] = len(self.points) + len(extra)
            tree = replace(self, points=tuple(known[name].point for name in names), contact_names=names)
            selections[names] = Selection(tree, [rows.get(name, len(self.points)) for name in names], extra)
        return selections[names]


class Selection(NamedTuple):
    tree: Tree
    rows: list[int]
    extra: list[tuple[float, ...]]


def selection(handle: str, names: tuple[str, ...]) -> Selection:
    return LAYOUTS[handle].select_points(names)  # type: ignore[attr-defined]


# What `torch.compiler.assume_constant_result` does, without importing the compiler.
selection._dynamo_marked_constant = True  # type: ignore[attr-defined]


def build_tree(
    parents: Sequence[int],
    joint_types: Sequence[str],
    body_names: Sequence[str],
    joint_names: Sequence[str],
    axes: np.ndarray,
    rotations: np.ndarray,
) -> Tree:
    """Lay out q and v in the given order of bodies, the floating base first, and sort the links from the root out."""
    count = len(parents)
    for name, joint_type in zip(joint_names, joint_types, strict=True):
        if joint_type not in JOINT_TYPES:
            raise ValueError(f"Joint {name!r} has the unknown type {joint_type!r}. Choose from {list(JOINT_TYPES)}.")
    pieces = [_split_joint(*joint) for joint in zip(joint_names, joint_types, axes, strict=True)]
    base = [body for body in range(count) if parents[body] == -1 and joint_types[body] == "floating"][:1]
    joints = [body for body in range(count) if body not in base and joint_types[body] != "fixed"]

    q_slices, v_slices, nq, nv = {}, {}, 0, 0
    for body in base + joints:
        q_slices[body] = slice(nq, nq := nq + sum(_Q_SIZE[kind] for kind, _ in pieces[body]))
        v_slices[body] = slice(nv, nv := nv + sum(_V_SIZE[kind] for kind, _ in pieces[body]))

    links, body_links = [Link(0, FIXED, 0, 0, count, np.eye(3), np.zeros(3))], {-1: 0}
    for body in _depth_first(parents, body_names):
        q_start, v_start = (q_slices[body].start, v_slices[body].start) if body in q_slices else (0, 0)
        links.append(
            Link(
                body_links[parents[body]],
                pieces[body][0][0],
                q_start,
                v_start,
                body,
                rotations[body],
                pieces[body][0][1],
            )
        )
        for step, (kind, axis) in enumerate(pieces[body][1:], start=1):
            links.append(Link(len(links) - 1, kind, q_start + step, v_start + step, count, np.eye(3), axis))
        body_links[body] = len(links) - 1

    return Tree(
        body_names=tuple(body_names),
        parents=tuple(parents),
        joint_types=tuple(joint_types),
        floating_base=bool(base),
        joint_names=tuple(joint_names[body] for body in joints),
        q_slices={joint_names[body]: span for body, span in q_slices.items()},
        v_slices={joint_names[body]: span for body, span in v_slices.items()},
        nq=nq,
        nv=nv,
        links=tuple(links),
        body_links=tuple(body_links[body] for body in range(count)),
    )


def _split_joint(name: str, joint_type: str, axis: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The kind and unit axis of each link that a joint is made of."""
    if joint_type in _EULER_TYPES:
        return [(REVOLUTE, np.eye(3)["xyz".index(letter)]) for letter in joint_type[-3:]]
    kind = _KINDS[joint_type]
    if kind not in (REVOLUTE, PRISMATIC):
        return [(kind, np.zeros(3))]
    length = np.linalg.norm(axis)
    if not 0 < length < np.inf:
        raise ValueError(f"Joint {name!r} has the axis {axis.tolist()}. Give it a direction, such as (0, 0, 1).")
    return [(kind, axis / length)]


def _depth_first(parents: Sequence[int], names: Sequence[str]) -> list[int]:
    children: dict[int, list[int]] = {body: [] for body in range(-1, len(parents))}
    for body, parent in enumerate(parents):
        if parent not in children:
            raise ValueError(
                f"Body {names[body]!r} has the parent {parent}. Use 0 to {len(parents) - 1}, or -1 for a root."
            )
        children[parent].append(body)
    order, pending = [], children[-1][::-1]
    while pending:
        order.append(pending.pop())
        pending += children[order[-1]][::-1]
    if len(order) < len(parents):
        stranded = [names[body] for body in sorted(set(range(len(parents))) - set(order))]
        raise ValueError(f"The parents of {stranded} form a loop. Every chain must end at a root, whose parent is -1.")
    return order
