"""The settings that an experiment's YAML gives the model."""

from dataclasses import dataclass
from typing import Literal

Solver = Literal["fast", "cvxpylayers", "paper"]


@dataclass
class Architecture:
    """Sizes of the networks. A `lifter_width` of 0 leaves the lifter out, and a `gru_size` of 0 the GRUs."""

    lifter_width: int = 224
    lifter_dilations: tuple[int, ...] = (1, 2, 4, 8, 16, 1, 2, 4)
    width: int = 160
    dilations: tuple[int, ...] = (1, 2, 4, 8, 1, 2)
    controller_width: int = 48
    controller_dilations: tuple[int, ...] = (1,)
    gru_size: int = 0
    attention_radius: int = 3
    version: Literal[1, 2] = 1
    """2 also reads the camera's travel and legs alone, and predicts other supports, uneven ground and its errors."""


@dataclass
class Method:
    """The parts of the method that the paper's ablations swap."""

    inertial_forces: bool = True
    """Without them, a learned residual on the root has to explain the camera's motion."""
    contact_sampling: Literal["gumbel", "expected", "threshold"] = "gumbel"
    attention: bool = True
    planner: bool = True
    """Without it, the trajectory is the double integral of DyNet's forces alone, as in the paper."""
    balance: bool = True
    """Without it, the plan knows nothing of Euler's law, and the rollout's feedback has to make up for that."""
    rollout: bool = True
    """Without it, the result is the plan itself."""
    predicts: Literal["forces", "accelerations", "velocities"] = "forces"
    """The last two are the paper's AccNet and VelNet."""
    joints: Literal["ball", "euler"] = "ball"
    solver: Literal[Solver, "none"] = "fast"
    """Of the constrained update."""
    extra_contacts: tuple[str, ...] = ()
    """Joints that may touch something too, such as `left_hand` or `left_hip`."""


@dataclass
class LossWeights:
    """The paper's five losses, then those that supervise the networks directly."""

    pose_3d: float = 1.0
    pose_2d: float = 1.0
    contact: float = 1.0
    translation: float = 1.0
    regularization: float = 1.0
    smoothness: float = 1.0
    force: float = 1.0
    camera: float = 1.0
    lifter: float = 1.0
    spread: float = 1.0


@dataclass
class Schedule:
    """How the optimiser runs."""

    optimizer: Literal["adam", "muon"] = "adam"
    """Muon takes the trunks' matrices, and leaves the rest to Adam."""
    learning_rate: float = 5e-5
    weight_decay: float = 0.0
    milestones: tuple[int, ...] | None = (15, 25)
    """Epochs at which the rate is cut tenfold. With none, it warms up, holds, and falls in a line to zero."""
    rollout_from_epoch: int = 0
    """Earlier epochs supervise the plan directly, which is several times cheaper."""
    freeze_lifter: bool = False
