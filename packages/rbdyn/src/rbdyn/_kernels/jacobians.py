"""Named points and the centre of mass, with their Jacobians."""

from functools import reduce

from rbdyn._compiler.formula import Value, zeros
from rbdyn._compiler.graph import Operands, Result
from rbdyn._compiler.tracing import add
from rbdyn._kernels.placement import Placed, place
from rbdyn._kernels.vectors import ZERO, add_cross, divide, rotate, scale
from rbdyn._tree import Tree


def point_positions(tree: Tree, given: Operands, positions: Result) -> None:
    _points(tree, place(tree, given), given, positions, Result(tree.shapes["point_jacobians"]))


def point_jacobians(tree: Tree, given: Operands, jacobians: Result) -> None:
    _points(tree, place(tree, given), given, Result(tree.shapes["point_positions"]), jacobians)


def angular_jacobians(tree: Tree, given: Operands, jacobians: Result) -> None:
    links = place(tree, given)
    for point, carrier in enumerate(tree.tables["point_link"]):
        for link in links[carrier].chain():
            for axes in link.joint:
                if not axes.slides:
                    jacobians[point, :, axes.dofs] = axes.directions


def center_of_mass(tree: Tree, given: Operands, com: Result) -> None:
    _center(place(tree, given), given, com, Result(tree.shapes["com_jacobian"]))


def center_of_mass_jacobian(tree: Tree, given: Operands, jacobian: Result) -> None:
    _center(place(tree, given), given, Result(tree.shapes["com"]), jacobian)


def contact_kinematics(
    tree: Tree, given: Operands, positions: Result, jacobians: Result, com: Result, com_jacobian: Result
) -> None:
    links = place(tree, given)
    _points(tree, links, given, positions, jacobians)
    _center(links, given, com, com_jacobian)


def subtree_moments(links: list[Placed], given: Operands) -> tuple[dict[Placed, Value], dict[Placed, Value]]:
    """The mass that each link carries and its first moment about the link's origin, both over the whole mass."""
    bodies = {link: link.body for link in links if link.body is not None}
    total = reduce(add, (given.masses[body] for body in bodies.values()))
    share, moment = dict.fromkeys(links, zeros(1)), dict.fromkeys(links, ZERO)
    for link, body in bodies.items():
        share[link] = divide(given.masses[body], total)
        moment[link] = scale(rotate(link.rotation, given.coms[body]), share[link])
    for link in reversed(links[1:]):
        share[link.parent] = add(share[link.parent], share[link])
        moment[link.parent] = add(moment[link.parent], add(moment[link], scale(link.lever, share[link])))
    return share, moment


def _points(tree: Tree, links: list[Placed], given: Operands, positions: Result, jacobians: Result) -> None:
    for point, carrier in enumerate(tree.tables["point_link"]):
        arm = rotate(links[carrier].rotation, given.point_offsets[point])
        positions[point] = add(links[carrier].position, arm)
        for link in links[carrier].chain():
            for axis in (axis for axes in link.joint for axis in axes.each):
                column = axis.directions if axis.slides else add_cross(ZERO, axis.directions, arm)
                jacobians[point, :, axis.start] = column
            arm = add(arm, link.lever)


def _center(links: list[Placed], given: Operands, com: Result, jacobian: Result) -> None:
    share, moment = subtree_moments(links, given)
    com[:] = moment[links[0]]
    for link in links:
        for axis in (axis for axes in link.joint for axis in axes.each):
            along = axis.directions
            jacobian[:, axis.start] = scale(along, share[link]) if axis.slides else add_cross(ZERO, along, moment[link])
