"""Forward kinematics: where each link is, and along which axes its joint moves it.

Recursions along the tree keep each link's vectors in its own axes, where a joint's motion is mostly zeros and ones.
Jacobians and the inertia matrix use the reference frame's axes, so nothing is rotated between links. Moments and
inertias are taken about each link's own origin, so light, distant links keep their digits in float32.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rbdyn._compiler.expression import sine, versine
from rbdyn._compiler.formula import Value, constant, zeros
from rbdyn._compiler.graph import Operand, Operands, Result
from rbdyn._compiler.tracing import Matrix, Quaternion, Scalar, Vector, add, step
from rbdyn._kernels.algebra import quaternion_matrix, skew
from rbdyn._kernels.vectors import IDENTITY, ZERO, columns, compose, rotate, rotate_back
from rbdyn._tree import BALL, FLOATING, PRISMATIC, REVOLUTE, Link, Tree


@dataclass(eq=False)
class Axes:
    """One axis (a vector) or three (the columns of a matrix), for the entries of v from `start` on.

    `directions` have the reference frame's axes, and `own_directions` the link's.
    """

    directions: Value
    own_directions: Value
    start: int
    slides: bool

    @property
    def size(self) -> int:
        return self.directions.size // 3

    @property
    def rest(self) -> Value:
        return zeros(self.size)

    @property
    def motion(self) -> tuple[Value, Value]:
        """The linear and the angular velocity of a unit rate along each axis, in the link's axes."""
        none = zeros(self.directions.size)
        return (self.own_directions, none) if self.slides else (none, self.own_directions)

    @property
    def dofs(self) -> slice:
        return slice(self.start, self.start + self.size)

    @cached_property
    def each(self) -> list["Axes"]:
        if self.size == 1:
            return [self]
        pairs = zip(columns(self.directions), columns(self.own_directions), strict=True)
        return [Axes(*pair, dof, self.slides) for dof, pair in enumerate(pairs, start=self.start)]

    def combine(self, rates: Value) -> Value:
        """The vector that has these components."""
        return rotate(self.directions, rates)

    def project(self, force: Value, moment: Value) -> Value:
        """The generalised force of a wrench about the link's origin."""
        return rotate_back(self.directions, force if self.slides else moment)

    def project_own(self, force: Value, moment: Value) -> Value:
        """The same for a wrench in the link's axes."""
        return rotate_back(self.own_directions, force if self.slides else moment)


@dataclass(eq=False)
class Placed:
    """A link in one configuration. `turn` and `offset` are its pose in its parent's frame, and `rotation` and
    `position` that in the reference frame, where `lever` leads from its parent's origin to its own."""

    parent: "Placed"
    turn: Value
    offset: Value
    rotation: Value
    lever: Value
    position: Value
    joint: list[Axes] = field(default_factory=list)
    body: int | None = None

    def chain(self) -> Iterator["Placed"]:
        """This link and those that carry it, without the reference frame."""
        link = self
        while link.parent is not link:
            yield link
            link = link.parent


def place(tree: Tree, given: Operands) -> list[Placed]:
    """The reference frame, which is its own parent, and then every link after its parent."""
    ground = Placed(None, IDENTITY, ZERO, IDENTITY, ZERO, ZERO)  # type: ignore[arg-type]
    ground.parent, links = ground, [ground]
    for link in tree.links[1:]:
        parent = links[link.parent]
        turn, offset = _in_parent(
            link, given, given.offsets[link.offset_row] if link.offset_row < len(tree.parents) else ZERO
        )
        rotation, lever = compose(parent.rotation, turn), rotate(parent.rotation, offset)
        links.append(Placed(parent, turn, offset, rotation, lever, add(parent.position, lever), _axes(link, rotation)))
    for body, index in enumerate(tree.body_links):
        links[index].body = body
    return links


def by_joint(links: list[Placed], operand: Operand) -> dict[Axes, Value]:
    """An operand with one number for each entry of v, in parts."""
    return {axes: operand[axes.dofs] for link in links for axes in link.joint}


def forward_kinematics(tree: Tree, given: Operands, rotations: Result, positions: Result) -> None:
    for link in place(tree, given):
        if link.body is not None:
            rotations[link.body], positions[link.body] = link.rotation, link.position


def _in_parent(link: Link, given: Operands, offset: Value) -> tuple[Value, Value]:
    """The link's turn and offset once its joint has moved."""
    q, start, at_rest = given.q, link.q_start, constant(link.placement)
    if link.kind == REVOLUTE:
        return _turn_about(at_rest, constant(link.axis), *_sine_and_versine(q[start])), offset
    if link.kind == PRISMATIC:
        return at_rest, add(offset, rotate(constant(link.placement @ link.axis), q[start]))
    if link.kind == BALL:
        return _turn_by(at_rest, q[start : start + 4]), offset
    if link.kind == FLOATING:
        return _turn_by(at_rest, q[start + 3 : start + 7]), add(offset, rotate(at_rest, q[start : start + 3]))
    return at_rest, offset


def _axes(link: Link, rotation: Value) -> list[Axes]:
    if link.kind in (REVOLUTE, PRISMATIC):
        axis = constant(link.axis)
        return [Axes(rotate(rotation, axis), axis, link.v_start, slides=link.kind == PRISMATIC)]
    slides = {BALL: [False], FLOATING: [True, False]}.get(link.kind, [])
    return [Axes(rotation, IDENTITY, link.v_start + 3 * index, x) for index, x in enumerate(slides)]


@step
def _sine_and_versine(angle: Scalar) -> tuple[Scalar, Scalar]:
    return sine(angle), versine(angle)


@step
def _turn_about(at_rest: Matrix, axis: Vector, sin: Scalar, vers: Scalar) -> Matrix:
    return at_rest @ (np.eye(3) + skew(axis * sin) + skew(axis * vers) @ skew(axis))


@step
def _turn_by(at_rest: Matrix, quaternion: Quaternion) -> Matrix:
    return at_rest @ quaternion_matrix(quaternion)
