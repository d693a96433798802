"""Forward kinematics: where each link is, and along which axes its joint moves it.

Every vector in the kernels has the axes of the reference frame, so nothing is rotated between links. Moments and
inertias are taken about each link's own origin, so light, distant links keep their digits in float32.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.steps import Matrix, Quaternion, Scalar, Value, Vector, add, constant, step
from rbdyn._kernels.algebra import quaternion_matrix, sine_and_versine, skew
from rbdyn._kernels.vectors import IDENTITY, ZERO, columns, compose, dot, rotate, rotate_back, scale
from rbdyn._tree import BALL, FLOATING, PRISMATIC, REVOLUTE, Link, Tree


@dataclass(eq=False)
class Axes:
    """One axis (a vector) or three (the columns of a matrix), for the entries of v from `start` on."""

    directions: Value
    start: int
    slides: bool

    @property
    def single(self) -> bool:
        return self.directions.size == 3

    @property
    def dofs(self) -> slice:
        return slice(self.start, self.start + (1 if self.single else 3))

    @cached_property
    def each(self) -> list["Axes"]:
        directions = [self.directions] if self.single else columns(self.directions)
        return [Axes(direction, dof, self.slides) for dof, direction in enumerate(directions, start=self.start)]

    def combine(self, rates: Value) -> Value:
        """The vector that has these components."""
        if rates.numbers is not None and not rates.numbers.any():
            return ZERO
        return (scale if self.single else rotate)(self.directions, rates)

    def project(self, force: Value, moment: Value) -> Value:
        """The generalised force of a wrench about the link's origin."""
        return (dot if self.single else rotate_back)(self.directions, force if self.slides else moment)


@dataclass(eq=False)
class Placed:
    """A link in one configuration. `lever` leads from its parent's origin to its own."""

    parent: "Placed"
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
    ground = Placed(None, IDENTITY, ZERO, ZERO)  # type: ignore[arg-type]
    ground.parent, links = ground, [ground]
    for link in tree.links[1:]:
        parent = links[link.parent]
        has_offset = link.offset_row < len(tree.parents)
        lever = rotate(parent.rotation, given.offsets[link.offset_row]) if has_offset else ZERO
        aligned = (link.placement == np.eye(3)).all()
        at_rest = parent.rotation if aligned else compose(parent.rotation, constant(link.placement))
        rotation, lever, joint = _move(link, given, at_rest, lever)
        links.append(Placed(parent, rotation, lever, add(parent.position, lever), joint))
    for body, index in enumerate(tree.body_links):
        links[index].body = body
    return links


def forward_kinematics(tree: Tree, given: Operands, rotations: Result, positions: Result) -> None:
    for link in place(tree, given):
        if link.body is not None:
            rotations[link.body], positions[link.body] = link.rotation, link.position


def _move(link: Link, given: Operands, at_rest: Value, lever: Value) -> tuple[Value, Value, list[Axes]]:
    """The link's rotation, lever and axes once its joint has moved."""
    q, start, dof = given.q, link.q_start, link.v_start
    if link.kind == REVOLUTE:
        rotation, axis = _turn_about(at_rest, constant(link.axis), q[start])
        return rotation, lever, [Axes(axis, dof, slides=False)]
    if link.kind == PRISMATIC:
        axis = rotate(at_rest, constant(link.axis))
        return at_rest, add(lever, scale(axis, q[start])), [Axes(axis, dof, slides=True)]
    if link.kind == BALL:
        rotation = _turn_by(at_rest, q[start : start + 4])
        return rotation, lever, [Axes(rotation, dof, slides=False)]
    if link.kind == FLOATING:
        rotation = _turn_by(at_rest, q[start + 3 : start + 7])
        lever = add(lever, rotate(at_rest, q[start : start + 3]))
        return rotation, lever, [Axes(rotation, dof, slides=True), Axes(rotation, dof + 3, slides=False)]
    return at_rest, lever, []


@step
def _turn_about(at_rest: Matrix, axis: Vector, angle: Scalar) -> tuple[Matrix, Vector]:
    sine, versine = sine_and_versine(angle)
    return at_rest @ (np.eye(3) + skew(axis * sine) + skew(axis * versine) @ skew(axis)), at_rest @ axis


@step
def _turn_by(at_rest: Matrix, quaternion: Quaternion) -> Matrix:
    return at_rest @ quaternion_matrix(quaternion)
