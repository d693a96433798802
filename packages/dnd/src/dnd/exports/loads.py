"""Several contact forces as a force plate would report them."""

from typing import NamedTuple

import numpy as np

from dnd_data.motion import Motion


class Load(NamedTuple):
    """Each (T, 3), in the world."""

    force: np.ndarray
    centre_of_pressure: np.ndarray
    torque: np.ndarray
    """About the centre of pressure. With it, the load has exactly the moment of the separate forces."""


def combine_contacts(motion: Motion, contacts: list[int]) -> Load:
    forces, points = motion.grf[:, contacts], motion.contact_points[:, contacts]
    pressure = np.maximum(forces[..., 2:], 0) + 1e-9  # Without load, the centre lies midway.
    centre = (points * pressure).sum(1) / pressure.sum(1)
    return Load(forces.sum(1), centre, np.cross(points - centre[:, None], forces).sum(1))
