"""Read the kinematics and inertias of a URDF file."""

import math
import os
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from rbdyn._tree import Point

_JOINT_TYPES = {name: name for name in ("revolute", "continuous", "prismatic", "fixed", "floating", "ball")}
_JOINT_TYPES["spherical"] = "ball"


@dataclass
class _Body:
    """A link with all the links that are fixed to it. Mass moments are about the body's origin, so that they add."""

    name: str
    parent: int
    joint_name: str
    joint_type: str
    pose: np.ndarray  # (4, 4): parent body from this one, at rest.
    axis: np.ndarray
    mass: float = 0.0
    first_moment: np.ndarray = field(default_factory=lambda: np.zeros(3))
    inertia: np.ndarray = field(default_factory=lambda: np.zeros((3, 3)))

    @property
    def com(self) -> np.ndarray:
        return self.first_moment / self.mass if self.mass else np.zeros(3)


def read_urdf(
    path: str | os.PathLike[str], floating_base: bool
) -> tuple[dict[str, Any], list[tuple[Point, np.ndarray]]]:
    """Arguments for `Model.from_arrays`, and every link's frame as a point with its offset."""
    try:
        bodies, points = _merge_links(ElementTree.parse(path).getroot(), floating_base)
    except (ElementTree.ParseError, LookupError) as error:
        raise ValueError(f"{path}: not valid XML ({error}). Give a complete URDF file.") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    return {
        "parents": [body.parent for body in bodies],
        "joint_types": [body.joint_type for body in bodies],
        "names": [body.name for body in bodies],
        "joint_names": [body.joint_name for body in bodies],
        "axes": [body.axis for body in bodies],
        "rotations": [body.pose[:3, :3] for body in bodies],
        "offsets": [body.pose[:3, 3] for body in bodies],
        "masses": [body.mass for body in bodies],
        "coms": [body.com for body in bodies],
        "inertias": [body.inertia - _point_inertia(body.mass, body.com) for body in bodies],
    }, points


def _merge_links(robot: Element, floating_base: bool) -> tuple[list[_Body], list[tuple[Point, np.ndarray]]]:
    links, joints_below, root = _index(robot)
    base_joint = "root_joint"
    while any(joint.get("name") == base_joint for joint in robot.findall("joint")):
        base_joint += "_"
    bodies = [_Body(root, -1, base_joint, "floating" if floating_base else "fixed", np.eye(4), np.zeros(3))]
    points = []
    pending: list[tuple[Element | None, int, np.ndarray]] = [(None, 0, np.eye(4))]
    while pending:
        joint, body, pose = pending.pop()
        link = root if joint is None else _link_name(joint, "child")
        if joint is not None:
            pose = pose @ _origin(joint, joint)
            if (joint_type := _joint_type(joint)) != "fixed":
                axis = _numbers(joint, joint.find("axis"), "xyz", 3, default="1 0 0")
                bodies.append(_Body(link, body, joint.attrib["name"], joint_type, pose, axis))
                body, pose = len(bodies) - 1, np.eye(4)
        points.append((Point(link, body, pose[:3, :3]), pose[:3, 3]))
        if body > 0 or floating_base:  # What is bolted to the world is no part of the moving mass.
            _add_inertia(bodies[body], links[link], pose)
        # Depth first, with siblings by joint name: Pinocchio's order.
        below = sorted(joints_below[link], key=lambda joint: joint.attrib["name"], reverse=True)
        pending += [(joint, body, pose) for joint in below]
    if stranded := sorted(links.keys() - {point.name for point, _ in points}):
        raise ValueError(f"the links {stranded} form a loop. A URDF must be a tree.")
    return bodies, points


def _index(robot: Element) -> tuple[dict[str, Element], dict[str, list[Element]], str]:
    """The links by name, the joints below each, and the root's name."""
    if robot.tag != "robot":
        raise ValueError(f"the top element is <{robot.tag}>, not <robot>. Give a URDF file.")
    if not robot.findall("link"):
        raise ValueError("there is no <link>. If this is a xacro file, expand it with xacro first.")
    links, joints = _by_name(robot, "link"), _by_name(robot, "joint")
    joints_below: dict[str, list[Element]] = {name: [] for name in links}
    children = set()
    for name, joint in joints.items():
        parent, child = _link_name(joint, "parent"), _link_name(joint, "child")
        for link in (parent, child):
            if link not in links:
                raise ValueError(f"joint {name!r} names the link {link!r}. Choose from {list(links)}.")
        if child in children:
            raise ValueError(f"link {child!r} is the child of two joints. A URDF must be a tree.")
        children.add(child)
        joints_below[parent].append(joint)
    roots = [name for name in links if name not in children]
    if len(roots) != 1:
        raise ValueError(f"the links without a parent are {roots}. A URDF must have exactly one.")
    return links, joints_below, roots[0]


def _by_name(robot: Element, tag: str) -> dict[str, Element]:
    elements: dict[str, Element] = {}
    for element in robot.findall(tag):
        name = element.get("name")
        if not name or name in elements:
            raise ValueError(f"a <{tag}> has the missing or repeated name {name!r}. Give each a name of its own.")
        elements[name] = element
    return elements


def _link_name(joint: Element, role: str) -> str:
    element = joint.find(role)
    if element is None or "link" not in element.attrib:
        raise ValueError(f'joint {joint.get("name")!r} has no {role}. Add <{role} link="..."/>.')
    return element.attrib["link"]


def _joint_type(joint: Element) -> str:
    joint_type = joint.get("type", "")
    if joint_type not in _JOINT_TYPES:
        raise ValueError(f"joint {joint.get('name')!r} has the type {joint_type!r}. Choose from {list(_JOINT_TYPES)}.")
    return _JOINT_TYPES[joint_type]


def _add_inertia(body: _Body, link: Element, body_from_link: np.ndarray) -> None:
    inertial = link.find("inertial")
    if inertial is None:
        return
    (mass,) = _numbers(link, inertial.find("mass"), "value", 1)
    if mass < 0:
        raise ValueError(f"link {link.get('name')!r} has the mass {mass}. Give it zero or more.")
    entries = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")
    inertia = np.reshape([_numbers(link, inertial.find("inertia"), entry, 1) for entry in entries], (3, 3))
    pose = body_from_link @ _origin(link, inertial)
    rotation, com = pose[:3, :3], pose[:3, 3]
    body.mass += mass
    body.first_moment += mass * com
    body.inertia += rotation @ inertia @ rotation.T + _point_inertia(mass, com)


def _point_inertia(mass: float, position: np.ndarray) -> np.ndarray:
    return mass * (position @ position * np.eye(3) - np.outer(position, position))


def _origin(owner: Element, element: Element) -> np.ndarray:
    """The (4, 4) pose in an element's <origin>: roll, pitch and yaw are about the fixed x, y and z."""
    origin = element.find("origin")
    pose = np.eye(4)
    for axis, angle in enumerate(_numbers(owner, origin, "rpy", 3, default="0 0 0")):
        turn, plane = np.eye(4), [(axis + 1) % 3, (axis + 2) % 3]
        turn[np.ix_(plane, plane)] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
        pose = turn @ pose
    pose[:3, 3] = _numbers(owner, origin, "xyz", 3, default="0 0 0")
    return pose


def _numbers(owner: Element, element: Element | None, attribute: str, count: int, default: str = "") -> np.ndarray:
    text = default if element is None else element.get(attribute, default)
    try:
        numbers = np.array([float(word) for word in text.split()])
    except ValueError:
        numbers = np.array([])
    if len(numbers) != count or not np.isfinite(numbers).all():
        remedy = "Expand the file with xacro first" if "${" in text else f"Give {count} finite number(s)"
        raise ValueError(f"{owner.tag} {owner.get('name')!r} has {attribute}={text!r}. {remedy}.")
    return numbers
