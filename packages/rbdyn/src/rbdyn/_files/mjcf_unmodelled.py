"""What an MJCF file may hold beyond the model: named in a warning or, if the robot would be another one, refused."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element

import numpy as np

from rbdyn._files.description import MOST_BODIES, Description
from rbdyn._files.mjcf_document import Document, Item

_GENERATORS = ("replicate", "attach", "composite", "flexcomp")
_IN_BODIES = {"body", "frame", "inertial", "joint", "freejoint", "geom", "site", "camera", "light", "plugin", "config"}
_READ = {"compiler", "option", "default", "asset", "worldbody", "equality", "keyframe", "contact"}
_WITHOUT_PHYSICS = {"size", "statistic", "visual", "custom"}
_SECTIONS = {
    "actuator": "actuators (tau acts on the joints themselves)",
    "tendon": "tendons",
    "sensor": "sensors",
    "deformable": "deformable objects",
    "extension": "plugins",
}
_MOST_PARTS = 20_000
_PLACEMENT = "name pos quat axisangle xyaxes zaxis euler user"
_ATTRIBUTES = {
    "body": f"{_PLACEMENT} childclass mocap gravcomp sleep simple",
    "inertial": f"{_PLACEMENT} mass diaginertia fullinertia",
    "freejoint": "name group align",
    "joint": "name class type group pos axis springdamper limited actuatorfrclimited solreflimit solimplimit user ref "
    "solreffriction solimpfriction stiffness range actuatorfrcrange actuatorgravcomp margin springref armature "
    "damping frictionloss",
    "geom": f"{_PLACEMENT} class type contype conaffinity condim group priority size material friction mass density "
    "shellinertia solmix solref solimp margin gap fromto hfield mesh fitscale rgba fluidshape fluidcoef",
}
_JOINT_EFFECTS = {"stiffness": "joint springs", "springdamper": "joint springs", "frictionloss": "joint friction"}


def check_elements(root: Element) -> None:
    for section in root:
        if section.tag not in {*_READ, *_WITHOUT_PHYSICS, *_SECTIONS}:
            raise ValueError(f"<{section.tag}> is no section of an MJCF file. Check its spelling and its place.")
    parts = root.findall("worldbody//*")
    if sum(element.tag in ("joint", "freejoint") for element in parts) > MOST_BODIES:
        raise ValueError(f"it has over {MOST_BODIES:,} joints. Give the file of one robot.")
    if len(parts) > _MOST_PARTS:
        raise ValueError(f"its <worldbody> has over {_MOST_PARTS:,} elements. Give the file of one robot.")
    for element in parts:
        if element.tag in _GENERATORS:
            raise ValueError(
                f"<{element.tag}> is not expanded. Load the file in MuJoCo, and give the XML that it saves."
            )
        if element.tag not in _IN_BODIES:
            raise ValueError(f"a body holds a <{element.tag}>. Choose from {sorted(_IN_BODIES)}.")
    if root.find("compiler[@coordinate='global']") is not None:
        raise ValueError("it has global coordinates, which MuJoCo has dropped too. Save it with MuJoCo 2.3.3.")


def note_sections(document: Document, robot: Description) -> None:
    root, option = document.root, document.option
    gravity = option.numbers("gravity", 3, "0 0 -9.81") * (document.flags.text("gravity") != "disable") + 0.0
    found = {what: root.find(f"{tag}/*") is not None for tag, what in _SECTIONS.items()} | {
        f"the file's gravity (pass gravity={tuple(gravity.tolist())})": gravity.tolist() != [0, 0, -9.81],
        "the drag of air or water": option.is_set("density") or option.is_set("viscosity"),
        "gravity compensation": any(Item("body", x.attrib).is_set("gravcomp") for x in root.iter("body")),
        "the alignment of free bodies with their inertia": document.compiler.text("alignfree") == "true"
        or root.find("worldbody//freejoint[@align='true']") is not None,
    }
    for what in (what for what, is_there in found.items() if is_there):
        robot.leave_out(what)


def note_attributes(root: Element, robot: Description) -> None:
    """A misspelt one would otherwise leave its default in force."""
    for tag, known in _ATTRIBUTES.items():
        used = {
            key for section in ("default", "worldbody") for x in root.findall(f"{section}//{tag}") for key in x.attrib
        }
        for key in sorted(used - set(known.split())):
            robot.leave_out(f"the unknown attribute {key!r} of <{tag}>")


def collision_masks(geom: Item) -> tuple[int, int]:
    return int(geom.numbers("contype", 1, "1")[0]), int(geom.numbers("conaffinity", 1, "1")[0])


def note_joint(joint: Item, kind: str, robot: Description) -> None:
    for key, what in _JOINT_EFFECTS.items():
        if joint.is_set(key):
            robot.leave_out(what)
    if joint.numbers("damping", None)[1:].any():
        robot.leave_out("damping that is not linear")
    if kind == "ball" and joint.is_set("range") and joint.text("limited") != "false":
        robot.leave_out("limits of ball joints")
    if kind == "free" and joint.is_set("armature"):
        robot.leave_out("a free joint's armature in the world's axes (it acts in the body's)")


def note_ground(fixed: Sequence[tuple[Item, np.ndarray]], moving: Sequence[Item], robot: Description) -> None:
    """The geoms that collide: those of the world with their poses, and those that move."""
    for geom, pose in fixed if moving else ():
        if geom.text("type") != "plane":
            robot.leave_out("obstacles and height fields (pass ground= to `step`)")
        elif not np.allclose(pose[2], [0, 0, 1, 0]):
            robot.leave_out("a plane other than z = 0 (pass ground= to `step`)")
    geoms = [*moving, *(geom for geom, _ in fixed)] if robot.touches_ground and moving else []
    if (frictions := sorted({geom.amount("friction", 1.0) for geom in geoms})) not in ([], [1.0]):
        span = " to ".join(f"{x:g}" for x in sorted({frictions[0], frictions[-1]}))
        robot.leave_out(f"the geoms' friction of {span} (pass friction= to `step`)")


def note_collisions(moving: Sequence[Item], robot: Description) -> None:
    """Of all the geoms that move, whether or not they touch the ground."""
    types = affinities = 0
    for own_type, own_affinity in map(collision_masks, moving):
        if own_type & affinities or own_affinity & types:
            robot.leave_out("collisions between bodies")
        types, affinities = types | own_type, affinities | own_affinity
