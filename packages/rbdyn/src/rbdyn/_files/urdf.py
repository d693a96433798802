"""Read the links, joints and collision shapes of a URDF file."""

import math
from xml.etree.ElementTree import Element

import numpy as np

from rbdyn._files.description import Body, Description, JointProperties, Mass, Names, pose_of, turn_about
from rbdyn._files.xml_source import Reader, Source, finite_numbers

_JOINT_TYPES = {name: name for name in ("revolute", "continuous", "prismatic", "fixed", "floating", "ball")}
_JOINT_TYPES["spherical"] = "ball"


def read_urdf(source: Source, floating_base: bool, mimic: bool) -> Description:
    document, robot = Reader("URDF").parse(source), Description()
    _merge_links(document, floating_base, robot)
    for joint in (x for x in document.findall("joint") if _joint_type(x) != "fixed"):
        robot.joints[joint.attrib["name"]] = _properties(joint, robot)
        if (tie := joint.find("mimic")) is not None and not mimic:
            robot.leave_out("the coupling of mimic joints (pass mimic=True)")
        elif tie is not None:
            (factor,), (shift,) = _numbers(joint, tie, "multiplier", 1, "1"), _numbers(joint, tie, "offset", 1, "0")
            robot.followers[joint.attrib["name"]] = tie.get("joint", ""), float(factor), float(shift)
    robot.touches_ground = any(body.joint_type == "floating" for body in robot.bodies)
    _add_collision_shapes(document, robot)
    if document.find("transmission") is not None:
        robot.leave_out("transmissions (tau acts on the joints themselves)")
    return robot


def _merge_links(document: Element, floating_base: bool, robot: Description) -> None:
    links, joints_below, root = _index(document)
    base_joint = "root_joint"
    while any(joint.get("name") == base_joint for joint in document.findall("joint")):
        base_joint += "_"
    robot.add_body(Body(root, -1, base_joint, "floating" if floating_base else "fixed", np.eye(4), np.zeros(3)))
    pending: list[tuple[Element | None, int, np.ndarray]] = [(None, 0, np.eye(4))]
    while pending:
        joint, body, pose = pending.pop()
        link = root if joint is None else _link_name(joint, "child")
        if joint is not None:
            pose = pose @ _origin(joint, joint)
            if (joint_type := _joint_type(joint)) != "fixed":
                axis = _numbers(joint, joint.find("axis"), "xyz", 3, default="1 0 0")
                body, pose = robot.add_body(Body(link, body, joint.attrib["name"], joint_type, pose, axis)), np.eye(4)
        robot.add_point(link, body, pose)
        if body > 0 or floating_base:  # What is bolted to the world is no part of the moving mass.
            robot.bodies[body].mass = robot.bodies[body].mass.plus(_mass(links[link], pose))
        # Depth first, with siblings by joint name: Pinocchio's order.
        below = sorted(joints_below[link], key=lambda joint: joint.attrib["name"], reverse=True)
        pending += [(joint, body, pose) for joint in below]
    if stranded := sorted(links.keys() - {point.name for point, _ in robot.points}):
        raise ValueError(f"the links {stranded} form a loop. A URDF must be a tree.")


def _properties(joint: Element, robot: Description) -> JointProperties:
    """Only `step` needs these, so a faulty one is a warning. Exporters write zero for a limit that they do not know."""

    def read(tag: str, attribute: str) -> float:
        try:
            return float(_numbers(joint, joint.find(tag), attribute, 1, default="0")[0])
        except ValueError:
            robot.leave_out(f"the unreadable {attribute} of joint {joint.get('name')!r}")
            return math.nan

    if read("dynamics", "friction") > 0:
        robot.leave_out("joint friction")
    positive = {"damping": read("dynamics", "damping")}
    positive |= {f"{name}_limits": read("limit", name) for name in ("effort", "velocity")}
    properties = JointProperties(**{name: number for name, number in positive.items() if number > 0})
    lower, upper = read("limit", "lower"), read("limit", "upper")
    if joint.get("type") in ("revolute", "prismatic") and lower < upper:
        return properties._replace(lower_limits=lower, upper_limits=upper)
    if joint.get("type") != "continuous" and (abs(lower) > 0 or abs(upper) > 0):
        robot.leave_out(f"the limits of joint {joint.get('name')!r}")
    return properties


def _add_collision_shapes(document: Element, robot: Description) -> None:
    links, names, noted = _by_name(document, "link"), Names([x.name for x, _ in robot.points]), dict(robot.left_out)
    for point, offset in robot.points:
        link = links[point.name]
        for collision, shape in ((x, shape) for x in link.findall("collision") for shape in x.findall("geometry/*")):
            try:
                pose = pose_of(point.rotation, offset) @ _origin(link, collision)
                robot.add_shape(names.fresh(point.name, "_collision"), point.body, pose, shape.tag, _size(link, shape))
            except ValueError:
                robot.leave_out(f"an unreadable collision shape of link {point.name!r}")
    if not robot.touches_ground:
        robot.left_out = noted  # An arm's shapes are for avoiding things, and nobody expects them to stand on.


def _size(link: Element, shape: Element) -> np.ndarray:
    if shape.tag == "box":
        return _numbers(link, shape, "size", 3) / 2
    keys = {"sphere": ["radius"], "capsule": ["radius", "length"]}.get(shape.tag, [])
    return np.array([_numbers(link, shape, key, 1)[0] / (2 if key == "length" else 1) for key in keys])


def _index(document: Element) -> tuple[dict[str, Element], dict[str, list[Element]], str]:
    """The links by name, the joints below each, and the root's name."""
    if document.tag != "robot":
        raise ValueError(f"the top element is <{document.tag}>, not <robot>. Give a URDF file.")
    if not document.findall("link"):
        raise ValueError("there is no <link>. If this is a xacro file, expand it with xacro first.")
    links, joints = _by_name(document, "link"), _by_name(document, "joint")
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


def _by_name(document: Element, tag: str) -> dict[str, Element]:
    elements: dict[str, Element] = {}
    for element in document.findall(tag):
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


def _mass(link: Element, body_from_link: np.ndarray) -> Mass:
    inertial = link.find("inertial")
    if inertial is None:
        return Mass()
    (mass,) = _numbers(link, inertial.find("mass"), "value", 1)
    if mass < 0:
        raise ValueError(f"link {link.get('name')!r} has the mass {mass}. Give it zero or more.")
    entries = ("ixx", "ixy", "ixz", "ixy", "iyy", "iyz", "ixz", "iyz", "izz")
    inertia = np.reshape([_numbers(link, inertial.find("inertia"), entry, 1) for entry in entries], (3, 3))
    return Mass.at(body_from_link @ _origin(link, inertial), mass, inertia)


def _origin(owner: Element, element: Element) -> np.ndarray:
    """The (4, 4) pose in an element's <origin>: roll, pitch and yaw are about the fixed x, y and z."""
    origin, rotation = element.find("origin"), np.eye(3)
    for axis, angle in zip(np.eye(3), _numbers(owner, origin, "rpy", 3, default="0 0 0"), strict=True):
        rotation = turn_about(axis, angle) @ rotation if angle else rotation
    return pose_of(rotation, _numbers(owner, origin, "xyz", 3, default="0 0 0"))


def _numbers(owner: Element, element: Element | None, attribute: str, count: int, default: str = "") -> np.ndarray:
    text = default if element is None else element.get(attribute, default)
    numbers = finite_numbers(text)
    if numbers is None or len(numbers) != count:
        remedy = "Expand the file with xacro first" if "${" in text else f"Give {count} finite number(s)"
        raise ValueError(f"{owner.tag} {owner.get('name')!r} has {attribute}={text!r}. {remedy}.")
    return numbers
