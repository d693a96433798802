"""Several contact forces as a force plate would report them."""

from typing import NamedTuple

import numpy as np

from dnd_data.geometry.directions import across, dot, unit
from dnd_data.motion import Motion


class Load(NamedTuple):
    """Each (T, 3), in the world."""

    force: np.ndarray
    center_of_pressure: np.ndarray
    torque: np.ndarray
    """About the centre of pressure. With it, the load has exactly the moment of the separate forces."""


def supports(motion: Motion) -> dict[str, list[int]]:
    """The contacts that make up `left_foot` and `right_foot`, then each further contact by itself."""
    further = {name: [index] for index, name in enumerate(motion.contact_names) if index >= 4}
    return {"left_foot": [0, 1], "right_foot": [2, 3]} | further


def combine_contacts(motion: Motion, contacts: list[int]) -> Load:
    """On a slope or a step too, the centre lies on the sole, between the first contact and the last."""
    forces, points = motion.grf[:, contacts], motion.contact_points[:, contacts]
    normal = unit(across(np.array([0.0, 0.0, 1.0]), unit(points[:, -1] - points[:, 0])))
    pressure = np.maximum(dot(forces, normal[:, None]), 0) + 1e-9  # Without load, the centre lies midway.
    centre = (points * pressure).sum(1) / pressure.sum(1)
    return Load(forces.sum(1), centre, np.cross(points - centre[:, None], forces).sum(1))
