"""Trees with fewer free joints than another: some locked, or some tied to others."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from rbdyn._reference.kinematics import forward_kinematics
from rbdyn._tree import Coupling, Tree, build_tree

Followers = Mapping[str, tuple[str, float, float]]  # Each mimic joint's leader, factor and shift.


def lock(tree: Tree, joints: Collection[str], q: Tensor) -> tuple[Tree, Tensor]:
    """The tree with these joints and their followers fixed as in q, and what that adds to the offsets, (N, 3)."""
    free, followers = tree, {}
    if (coupling := tree.coupling) is not None:
        free, q = (
            tree.all_free,
            q[coupling.q_sources] * q.new_tensor(coupling.q_factors) + q.new_tensor(coupling.q_shifts),
        )
        followers = {name: tie for name, tie in coupling.followers.items() if tie[0] not in joints}
        joints = {*joints, *(coupling.followers.keys() - followers.keys())}
    rotations, positions = forward_kinematics(free, q, q.new_zeros(len(tree.parents), 3))
    rotations = torch.cat([rotations, torch.eye(3).to(q)[None]])  # For the parent -1.
    positions, parents = torch.cat([positions, q.new_zeros(1, 3)]), list(tree.parents)
    turns, shifts = (
        rotations[parents].mT @ rotations[:-1],
        (positions[:-1] - positions[parents])[:, None] @ rotations[parents],
    )
    is_locked = torch.tensor([name in joints for name in _joint_of_each_body(free)])
    locked = _with_fixed(free, joints, {body: turns[body].numpy() for body in is_locked.nonzero()[:, 0].tolist()})
    return tie(locked, followers), shifts[:, 0] * is_locked[:, None]


def tie(free: Tree, followers: Followers) -> Tree:
    """The tree in which each follower's position is its factor times its leader's, plus its shift."""
    if not followers:
        return free
    followers = {name: _first_leader(free, followers, name) for name in followers}
    tree = _with_fixed(free, followers, {})
    coupling = Coupling(replace(free, points=(), spheres=(), contact_names=()), followers, [], [], [], [], [], [])
    for name in free.v_slices:
        leader, factor, shift = followers.get(name, (name, 1.0, 0.0))
        positions, rates = entries(tree.q_slices, [leader]), entries(tree.v_slices, [leader])
        coupling.q_sources.extend(positions)
        coupling.q_factors.extend([factor] * len(positions))
        coupling.q_shifts.extend([shift] * len(positions))
        coupling.v_sources.extend(rates)
        coupling.v_factors.extend([factor] * len(rates))
        coupling.v_leads.extend([float(name == leader)] * len(rates))
    return replace(tree, coupling=coupling)


def entries(slices: Mapping[str, slice], joints: Collection[str]) -> list[int]:
    return [entry for name in joints for entry in range(slices[name].start, slices[name].stop)]


def _first_leader(tree: Tree, followers: Followers, name: str) -> tuple[str, float, float]:
    """A follower may follow a follower."""
    chain, factor, shift = [name], 1.0, 0.0
    while chain[-1] in followers:
        leader, next_factor, next_shift = followers[chain[-1]]
        if leader in chain:
            raise ValueError(f"the joints {chain} mimic each other in a loop. One of them must be free.")
        factor, shift = factor * next_factor, shift + factor * next_shift
        chain.append(leader)
    for joint in chain:
        if joint not in tree.v_slices or len(entries(tree.v_slices, [joint])) != 1:
            raise ValueError(f"joint {name!r} is tied to {chain[1]!r}, but {joint!r} is neither a hinge nor a slide.")
    return chain[-1], factor, shift


def _joint_of_each_body(tree: Tree) -> list[str]:
    """An empty name for a fixed joint."""
    by_start = {span.start: name for name, span in tree.v_slices.items()}
    starts = {link.offset_row: link.v_start for link in tree.links}
    return ["" if kind == "fixed" else by_start[starts[body]] for body, kind in enumerate(tree.joint_types)]


def _with_fixed(tree: Tree, joints: Collection[str], rotations: Mapping[int, np.ndarray]) -> Tree:
    names, first_links = _joint_of_each_body(tree), {link.offset_row: link for link in tree.links}
    links = [first_links[body] for body in range(len(names))]
    kinds = ["fixed" if name in joints else kind for name, kind in zip(names, tree.joint_types, strict=True)]
    placements = np.array([rotations.get(body, link.placement) for body, link in enumerate(links)])
    fixed = build_tree(tree.parents, kinds, tree.body_names, names, np.array([x.axis for x in links]), placements)
    return replace(fixed, points=tree.points, spheres=tree.spheres, contact_names=tree.contact_names)
