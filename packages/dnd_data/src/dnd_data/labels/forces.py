"""The forces that clean motion implies, in body weights."""

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

import rbdyn
from dnd_data.geometry.directions import ramp
from dnd_data.geometry.signals import low_pass
from dnd_data.labels.contacts import readiness, time_down
from dnd_data.labels.demand import Demand
from dnd_data.labels.leaning import FRICTION, support_loads

__all__ = ["FRICTION", "label_forces"]

# Walking has little force above 4 Hz, where a fitted skeleton has much error. Landings need more.
GROUNDED_CUTOFF_HZ, FLIGHT_CUTOFF_HZ = 4.2, 8.0
NEAR_FLIGHT_S = 0.3
# The rest are fitted to the walks and runs of the training people on force plates.
FULLY_READY = 0.3  # The summed readiness from which the feet give all of the force.
SHARING_WIDTH_S = 0.06
TRANSFER_S, TRANSFER_POWER = 0.21, 2.0  # How the weight passes from one foot to the other.
TRANSFER_LAG_S = 0.025  # It does so this much later than the feet's motion shows.
TRUST_IN_MOMENT = 0.45  # In a step, against that clock.
HEEL_RISE_S, HEEL_POWER = 0.3, 2.2  # How a heel is unloaded before it rises.
TOE_DELAY, TOE_LOADING_S = 0.89, 0.37  # How a toe is spared after a heel strike.
AIM = 0.77  # A force's tilt, over that of the line to the centre of mass.
TRUST_IN_AIM, AIM_CUTOFF_HZ = 0.7, 1.2


def label_forces(demand: Demand, surface: np.ndarray, support: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Forces at the heels and toes, (T, 4, 3), and at the seat, hands and knees, (T, 5, 3).

    `surface` (T, 4) is the height of what lies under each heel and toe, and `support` (T, 5) says which of the others
    hold on to something.
    """
    ready = readiness(demand.soles.numpy(), demand.fps, surface)
    arms = np.dstack([demand.soles[..., :2], surface]) - demand.com.numpy()[:, None]
    wrench = _filtered(demand.wrench.numpy(), (ready.max(-1) < 0.1) & ~support.any(-1), demand.fps)
    support_force, wrench = support_loads(demand, wrench, arms, ready, support)
    total = _what_feet_can_give(wrench[:, :3], ready)
    aim = _aim_at_body(arms)
    loads = _balancing_loads(arms, wrench, ready, prior=(_shares(ready) * total[:, 2:])[..., None] * aim)
    share = _between_feet(loads, ready, demand.fps)[..., None] * _along_each_foot(loads, ready, demand.fps)
    return _shared_out(total, share.reshape(-1, 4, 1), aim, demand.fps), support_force


def _filtered(wrench: np.ndarray, airborne: np.ndarray, fps: float) -> np.ndarray:
    reach = round(NEAR_FLIGHT_S * fps)
    near_flight = gaussian_filter1d(maximum_filter1d(airborne.astype(float), 2 * reach + 1), reach / 4)[:, None]
    slow, fast = (low_pass(wrench, fps, cutoff) for cutoff in (GROUNDED_CUTOFF_HZ, FLIGHT_CUTOFF_HZ))
    return slow + near_flight * (fast - slow)


def _what_feet_can_give(force: np.ndarray, ready: np.ndarray) -> np.ndarray:
    return _within_friction(force) * np.minimum(ready.sum(-1, keepdims=True) / FULLY_READY, 1)


def _aim_at_body(arms: np.ndarray) -> np.ndarray:
    """(T, 4, 3), per unit of vertical force. People push along a line that passes above their centre of mass."""
    return arms / np.minimum(arms[..., 2:], -0.3) * [AIM, AIM, 0.0] + [0.0, 0.0, 1.0]


def _balancing_loads(arms: np.ndarray, wrench: np.ndarray, ready: np.ndarray, prior: np.ndarray) -> np.ndarray:
    """Vertical forces (T, 4) on the heels and toes that balance the moment, frame by frame."""
    # A foot is wider than its two points, so the moment is only known to a few centimetres.
    forces = rbdyn.distribute_wrench(
        torch.from_numpy(arms),
        torch.from_numpy(wrench),
        wrench_weight=torch.tensor([30.0, 30.0, 30.0, 200.0, 200.0, 20.0]),
        prior=torch.from_numpy(prior),
        force_weight=torch.from_numpy([4.0, 4.0, 0.25] / ready.clip(0.01)[..., None]),
        friction=FRICTION,
        active=torch.from_numpy(ready > 0.01),
    )
    return forces.numpy()[..., 2]


def _smoothed(loads: np.ndarray, ready: np.ndarray, fps: float) -> np.ndarray:
    smooth = gaussian_filter1d(loads, SHARING_WIDTH_S * fps, axis=0, mode="nearest")
    return ((smooth + 1e-3) * np.sqrt(ready)).reshape(-1, 2, 2)


def _between_feet(loads: np.ndarray, ready: np.ndarray, fps: float) -> np.ndarray:
    """Each foot's share, (T, 2). In a step the moment is at its noisiest, so there the weight passes by the clock."""
    foot = ready.reshape(-1, 2, 2).max(-1)
    since, until = time_down(foot, fps, 1.0)
    lagging = np.minimum(np.maximum(since - TRANSFER_LAG_S, 0.1 * since), until + TRANSFER_LAG_S * np.sqrt(foot))
    passing = _shares(lagging.clip(0, TRANSFER_S) ** TRANSFER_POWER)
    settled = (np.minimum(since, until).min(-1, keepdims=True) / TRANSFER_S - 0.5).clip(0, 1)
    trust = TRUST_IN_MOMENT + (1 - TRUST_IN_MOMENT) * settled
    return passing + trust * (_shares(_smoothed(loads, ready, fps).sum(-1)) - passing)


def _along_each_foot(loads: np.ndarray, ready: np.ndarray, fps: float) -> np.ndarray:
    """The heel's and the toe's share of each foot, (T, 2, 2). A heel is unloaded well before it is seen to rise."""
    since, until = (time.reshape(-1, 2, 2) for time in time_down(ready, fps, 1.0))
    staying = np.minimum(until / HEEL_RISE_S, 1)
    heel_first = ramp(since[..., :1] - since[..., 1:], -0.05, -0.01)
    arriving = 1 - TOE_DELAY * heel_first * np.exp(-since / TOE_LOADING_S) * [0, 1]
    return _shares(_smoothed(loads, ready, fps) * (staying + 0.02) ** HEEL_POWER * arriving)


def _shared_out(total: np.ndarray, share: np.ndarray, aim: np.ndarray, fps: float) -> np.ndarray:
    """(T, 4, 3): each point pushes along its `aim`, and makes up its `share` (T, 4, 1) of what that leaves.

    What it leaves is in part the capture's error. Only the slow part, which changes the body's speed, is kept whole.
    """
    force = share * total[:, None, 2:] * aim
    left = total - force.sum(1)
    quick = (left - low_pass(left, fps, AIM_CUTOFF_HZ)) * [1, 1, 0] * np.minimum(total[:, 2:] / 0.5, 1)
    return _within_friction(force + share * (left - TRUST_IN_AIM * quick)[:, None])


def _within_friction(force: np.ndarray) -> np.ndarray:
    return rbdyn.project_to_friction_cone(torch.from_numpy(force), FRICTION).numpy()


def _shares(amounts: np.ndarray) -> np.ndarray:
    return amounts / amounts.sum(-1, keepdims=True).clip(1e-12)
