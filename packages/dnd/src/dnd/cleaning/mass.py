"""The mass of a person who has not been weighed."""

import numpy as np
from torch import Tensor

from dnd_data.body import Body
from dnd_data.geometry.directions import ramp

_CHILD_UP_TO_M, _ADULT_FROM_M = 1.45, 1.62


def default_mass(body: Body, betas: Tensor, height: float | None = None) -> float:
    """In kilograms. An adult's follows the length of the bones; a child's, which that would double, follows growth."""
    adult = float(body.skeleton(betas).segment_mass.sum())
    height = height or float(body.height(betas))
    child = 10 ** (0.8 * height + 0.4)  # 16 kg at 1 m, 23 kg at 1.2 m and 33 kg at 1.4 m.
    return float(child + ramp(np.array(height), _CHILD_UP_TO_M, _ADULT_FROM_M) * (adult - child))
