"""The seven lengths that describe a person's build, and the shape that has them."""

import numpy as np

from dnd_data.names import JOINT_NAMES

LENGTH_NAMES = ("thigh", "shank", "trunk", "hip_width", "shoulder_width", "upper_arm", "forearm")
# Between anatomical joint centres, in metres: the mean of the 14 adults in the force plates' training split, each
# scaled to one stature. People differ from it by about the first deviation, and a detector errs by about the second.
USUAL_LENGTHS = np.array([0.427, 0.399, 0.486, 0.182, 0.383, 0.292, 0.252])
BETWEEN_PEOPLE_M, DETECTOR_ERROR_M = 0.018, 0.03


def _spans() -> np.ndarray:
    """(7, 2, 24): weights on the joints that give each length's vector, on the left and on the right."""
    hip, knee, ankle, shoulder, elbow, wrist = (
        np.eye(len(JOINT_NAMES))[[JOINT_NAMES.index(f"{side}_{joint}") for side in ("left", "right")]]
        for joint in ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
    )
    trunk = (shoulder + shoulder[::-1] - hip - hip[::-1]) / 2
    widths = hip - hip[::-1], shoulder - shoulder[::-1]
    return np.stack([knee - hip, ankle - knee, trunk, *widths, elbow - shoulder, wrist - elbow])


_SPANS = _spans()


def measure_lengths(joints: np.ndarray) -> np.ndarray:
    """(7,): median over the frames of `joints` (T, 24, 3), then mean over the sides. NaN for a length never seen."""
    joints = joints.reshape(-1, len(JOINT_NAMES), 3)
    lengths = np.full(len(_SPANS), np.nan)
    for index, sides in enumerate(_SPANS):
        samples = [np.linalg.norm(side[side != 0] @ joints[:, side != 0], axis=-1) for side in sides]
        medians = [np.median(sample[np.isfinite(sample)]) for sample in samples if np.isfinite(sample).any()]
        if medians:
            lengths[index] = np.mean(medians)
    return lengths


def towards_usual(lengths: np.ndarray) -> np.ndarray:
    """The likeliest lengths (7,) of somebody in whom a detector saw these. Legs and trunk together keep theirs."""
    stature = np.isfinite(lengths) & (np.arange(len(lengths)) < 3)
    usual = USUAL_LENGTHS * (lengths[stature].sum() / USUAL_LENGTHS[stature].sum() if stature.any() else 1.0)
    return usual + (lengths - usual) * BETWEEN_PEOPLE_M**2 / (BETWEEN_PEOPLE_M**2 + DETECTOR_ERROR_M**2)


def fit_lengths(joint_basis: np.ndarray, lengths: np.ndarray, tolerance: float) -> np.ndarray:
    """(10,): the betas that best give `lengths` (7,), under a unit Gaussian prior, by Gauss-Newton steps."""
    known = np.isfinite(lengths)
    spans = np.einsum("lsj,bjx->blsx", _SPANS[known], joint_basis)
    betas = np.zeros(len(joint_basis) - 1)
    for _ in range(4):
        vectors = spans[0] + np.tensordot(betas, spans[1:], 1)
        current = np.linalg.norm(vectors, axis=-1, keepdims=True)
        slope = np.einsum("lsx,blsx->lb", vectors / current, spans[1:]) / 2
        wanted = lengths[known] - current.mean((1, 2)) + slope @ betas
        betas = np.linalg.solve(slope.T @ slope + tolerance**2 * np.eye(len(betas)), slope.T @ wanted)
    return betas
