"""Read the bodies, joints and collision shapes of an MJCF file.

Our bodies have one joint each, at their origin. So an MJCF body with several joints becomes a chain whose last body has
the mass, and one with none merges into its parent. Its own frame is kept as a point.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from rbdyn._files.description import Body, Description, JointProperties, Mass, Names, pose_of, turn_about
from rbdyn._files.mjcf_document import Document, Item
from rbdyn._files.mjcf_masses import GEOM_TYPES, Scales, geom_size, is_primitive
from rbdyn._files.mjcf_unmodelled import (
    check_elements,
    collision_masks,
    note_attributes,
    note_collisions,
    note_ground,
    note_joint,
    note_sections,
)
from rbdyn._files.xml_source import Source

_JOINT_TYPES = {"hinge": "revolute", "slide": "prismatic", "ball": "ball", "free": "floating"}
_WORLD = -1


class _Carrier(NamedTuple):
    """The body of ours that an MJCF body moves with, and the latter's pose in it."""

    body: int
    pose: np.ndarray


@dataclass
class _Contents:
    """An MJCF body's elements, each with its pose in that body's frame."""

    joints: list[tuple[Item, np.ndarray]] = field(default_factory=list)
    geoms: list[tuple[Item, np.ndarray]] = field(default_factory=list)
    sites: list[tuple[Item, np.ndarray]] = field(default_factory=list)
    inertial: tuple[Item, np.ndarray] | None = None
    children: list[tuple[Element, np.ndarray, str]] = field(default_factory=list)  # With the class that they inherit.


def read_mjcf(source: Source, mimic: bool) -> Description:
    document = Document(source)
    check_elements(document.root)
    builder = _Builder(document)
    builder.add_bodies()
    builder.add_contacts()
    builder.add_keyframes()
    builder.add_equalities(mimic)
    note_sections(document, builder.robot)
    note_attributes(document.root, builder.robot)
    return builder.robot


class _Builder:
    def __init__(self, document: Document) -> None:
        self.document, self.robot, self.scales = document, Description(), Scales(document)
        self.names = Names(["world", *_given_names(document.root, "body")])
        self.joint_names = Names(_given_names(document.root, "joint", "freejoint"))
        self.shapes: list[tuple[str, Item, _Carrier]] = []  # Each geom, with its body's name and its own pose.
        self.as_drawn = self.robot.keyframes["default"] = {}
        self.whole_mass, self.world_body = 0.0, _WORLD

    def add_bodies(self) -> None:
        world = Element("worldbody")
        world.extend(child for section in self.document.root.findall("worldbody") for child in section)
        pending = [(world, _Carrier(_WORLD, np.eye(4)), "main", 0)]
        while pending:
            element, carrier, inherited_class, depth = pending.pop()
            contents = self._contents(element, element.get("childclass", inherited_class))
            name = (element.get("name") or self.names.fresh("body")) if depth else "world"
            if depth:
                carrier = self._add_joints(name, contents.joints, carrier, depth)
                self._add_mass(element, contents, carrier)
                self._add_point(name, carrier)
            for site, pose in contents.sites:
                if "name" in site:
                    self._add_point(
                        self.names.fresh(site.text("name"), "_site"), _Carrier(carrier.body, carrier.pose @ pose)
                    )
            self.shapes += [(name, geom, _Carrier(carrier.body, carrier.pose @ pose)) for geom, pose in contents.geoms]
            for child, pose, child_class in reversed(contents.children):
                pending.append((child, _Carrier(carrier.body, carrier.pose @ pose), child_class, depth + 1))
        if not self.robot.bodies:
            raise ValueError("there is no <body> in a <worldbody>. Give the file that holds the robot.")
        if (wanted := self.document.compiler.numbers("settotalmass", 1, "-1")[0]) > 0 and self.whole_mass > 0:
            for body in self.robot.bodies:
                body.mass = Mass(*(moment * wanted / self.whole_mass for moment in body.mass))

    def add_contacts(self) -> None:
        """The moving geoms that may collide with the file's ground, or with a ground of default settings."""
        floors = [x for x in self.shapes if x[2].body == _WORLD and x[1].text("type") in ("plane", "hfield")]
        masks = {collision_masks(floor) for _, floor, _ in floors} or {(1, 1)}
        pairs = [{x.get("geom1"), x.get("geom2")} for x in self.document.root.findall("contact/pair")]
        floor_names = {floor.text("name") for _, floor, _ in floors}
        paired = {name for pair in pairs if not pair.isdisjoint(floor_names) for name in pair}
        is_free = any(body.joint_type == "floating" for body in self.robot.bodies)
        self.robot.touches_ground = self.document.enables("contact") and (is_free or bool(floors))
        touching = []
        for body_name, geom, (body, pose) in self.shapes:
            kind, (own_type, own_affinity) = geom.choice("type", *GEOM_TYPES), collision_masks(geom)
            collides = geom.text("name") in paired or any(own_type & b or own_affinity & a for a, b in masks)
            if body == _WORLD or not collides:
                continue
            touching.append(geom)
            if is_primitive(geom):
                name = self.names.fresh(geom.text("name", body_name), "_geom")
                self.robot.add_shape(name, body, pose, kind, geom_size(geom, kind))
            else:
                self.robot.leave_out("contact of mesh shapes (add points with `with_point`)")
        if self.document.enables("contact"):
            fixed = [(geom, carrier.pose) for _, geom, carrier in self.shapes if carrier.body == _WORLD]
            note_ground([x for x in fixed if any(collision_masks(x[0]))], touching, self.robot)
            note_collisions([geom for _, geom, carrier in self.shapes if carrier.body != _WORLD], self.robot)

    def add_keyframes(self) -> None:
        ends = np.cumsum([0, *map(len, self.as_drawn.values())])
        for index, element in enumerate(self.document.root.findall("keyframe/key[@qpos]")):
            key = Item("key", element.attrib)
            qpos = key.numbers("qpos", None)
            if len(qpos) > ends[-1]:
                raise key.error("qpos", f"Give at most {ends[-1]} numbers")
            frame = self.robot.keyframes[key.text("name", f"key_{index}")] = dict(self.as_drawn)
            for joint, part in zip(self.as_drawn, np.split(qpos, ends[1:-1]), strict=False):
                if len(part) == len(frame[joint]):
                    frame[joint] = part if len(part) == 1 else np.append(part[:-4], np.roll(part[-4:], -1))

    def add_equalities(self, mimic: bool) -> None:
        for element in self.document.root.findall("equality/*"):
            item = self.document.item(element, kind="equality")
            if item.text("active") == "false":
                continue
            given, pair = item.numbers("polycoef", None), (item.text("joint1"), item.text("joint2"))
            shift, factor, *higher = given.tolist() + [0.0, 1.0][len(given) :]
            if element.tag != "joint" or not pair[1] or any(higher) or pair[0] in self.robot.followers:
                self.robot.leave_out(f"<{element.tag}> equalities")
            elif not mimic:
                self.robot.leave_out("coupled joints (pass mimic=True)")
            else:
                follower, leader = (self.as_drawn.get(joint, [0.0])[0] for joint in pair)
                self.robot.followers[pair[0]] = pair[1], float(factor), float(follower + shift - factor * leader)

    def _contents(self, body: Element, inherited_class: str) -> _Contents:
        contents = _Contents()
        for element, frame, own_class in self._out_of_frames(body, inherited_class):
            if element.tag in ("geom", "site", "joint", "freejoint", "inertial", "body"):
                item = self.document.item(element, own_class)
                pose = frame @ self.document.pose(item)
                if element.tag == "body":
                    contents.children.append((element, pose, own_class))
                elif element.tag == "inertial":
                    contents.inertial = item, pose
                else:
                    {"geom": contents.geoms, "site": contents.sites}.get(element.tag, contents.joints).append(
                        (item, pose)
                    )
        return contents

    def _out_of_frames(self, body: Element, inherited_class: str) -> Iterator[tuple[Element, np.ndarray, str]]:
        """The children in order, each with the pose and the class of the <frame>s around it."""
        pending = [(child, np.eye(4), inherited_class) for child in reversed(body)]
        while pending:
            element, frame, own_class = pending.pop()
            if element.tag != "frame":
                yield element, frame, own_class
                continue
            frame = frame @ self.document.pose(Item("frame", element.attrib))
            own_class = element.get("childclass", element.get("class", own_class))
            pending += [(child, frame, own_class) for child in reversed(element)]

    def _add_joints(self, name: str, joints: list[tuple[Item, np.ndarray]], carrier: _Carrier, depth: int) -> _Carrier:
        for count, (joint, pose) in enumerate(joints, start=1):
            kind = "free" if joint.tag == "freejoint" else joint.choice("type", *_JOINT_TYPES)
            joint_name = joint.text("name") or self.joint_names.fresh(f"{name}_joint")
            body_name = name if count == len(joints) else self.names.fresh(f"{name}/{joint_name}")
            axis = pose[:3, :3] @ joint.direction("axis", joint.numbers("axis", 3, "0 0 1"))
            unit = self.document.to_radians if kind == "hinge" else 1.0
            anchor, reference = pose[:3, 3], joint.numbers("ref", 1, "0") * unit
            if kind == "free":
                if depth > 1 or len(joints) > 1:
                    raise ValueError(f"body {name!r} has a free joint. It must be its only one, directly in the world.")
                self.as_drawn[joint_name] = np.append(carrier.pose[:3, 3], _quat_xyzw(carrier.pose[:3, :3]))
                at_rest, anchor = np.eye(4), np.zeros(3)
            else:
                self.as_drawn[joint_name] = np.array([0.0, 0.0, 0.0, 1.0]) if kind == "ball" else reference
                back = turn_about(axis, -reference[0]) if kind == "hinge" else None
                at_rest = carrier.pose @ pose_of(back, anchor - axis * reference * (kind == "slide"))
            body = self.robot.add_body(Body(body_name, carrier.body, joint_name, _JOINT_TYPES[kind], at_rest, axis))
            carrier = _Carrier(body, pose_of(position=-anchor))
            self.robot.joints[joint_name] = self._properties(joint, kind, unit)
            note_joint(joint, kind, self.robot)
        return carrier

    def _properties(self, joint: Item, kind: str, unit: float) -> JointProperties:
        properties = JointProperties(joint.amount("armature"), joint.amount("damping"))
        limits = _range(joint, "range", "limited")
        if limits is not None and kind in ("hinge", "slide") and self.document.enables("limit"):
            properties = properties._replace(lower_limits=limits[0] * unit, upper_limits=limits[1] * unit)
        if (efforts := _range(joint, "actuatorfrcrange", "actuatorfrclimited")) is not None:
            properties = properties._replace(effort_limits=float(np.abs(efforts).max()))
        return properties

    def _add_mass(self, element: Element, contents: _Contents, carrier: _Carrier) -> None:
        """What is bolted to the world is no part of the moving mass, but counts towards `settotalmass`."""
        if carrier.body != _WORLD or "settotalmass" in self.document.compiler:
            centre, mass, inertia = self.scales.weigh(Item("body", element.attrib), contents.inertial, contents.geoms)
            self.whole_mass += mass
            if carrier.body != _WORLD:
                body = self.robot.bodies[carrier.body]
                body.mass = body.mass.plus(Mass.at(carrier.pose @ pose_of(position=centre), mass, inertia))

    def _add_point(self, name: str, carrier: _Carrier) -> None:
        if carrier.body == _WORLD == self.world_body:
            world = Body("world", _WORLD, self.joint_names.fresh("world"), "fixed", np.eye(4), np.zeros(3))
            self.world_body = self.robot.add_body(world)
        self.robot.add_point(name, self.world_body if carrier.body == _WORLD else carrier.body, carrier.pose)


def _given_names(root: Element, *tags: str) -> list[str]:
    names = Counter(x.attrib["name"] for tag in tags for x in root.findall(f"worldbody//{tag}[@name]"))
    if repeated := [name for name, uses in names.items() if uses > 1 and name]:
        raise ValueError(f"more than one <{tags[0]}> is called {repeated[0]!r}. Give each a name of its own.")
    return list(names)


def _range(joint: Item, key: str, switch: str) -> np.ndarray | None:
    limits, state = joint.numbers(key, 2, "0 0"), joint.choice(switch, "auto", "true", "false")
    if state == "false" or (state == "auto" and not limits.any()):
        return None
    if limits[0] >= limits[1]:
        raise joint.error(key, "Give the lower limit first, and then a higher one")
    return limits


def _quat_xyzw(rotation: np.ndarray) -> np.ndarray:
    """From the largest row of 4 q qᵀ, which is linear in the matrix."""
    trace, twist = np.trace(rotation), (rotation - rotation.T)[[2, 0, 1], [1, 2, 0]]
    outer = np.block([[rotation + rotation.T + (1 - trace) * np.eye(3), twist[:, None]], [twist, 1 + trace]])
    row = outer[outer.diagonal().argmax()]
    return row / np.linalg.norm(row)
