"""Straight edges of a picture."""

import cv2
import numpy as np

_SHORTEST_PX = 18.0
_MOST = 150


def straight_edges(grey: np.ndarray, boxes: list[np.ndarray]) -> np.ndarray:
    """(E, 2, 2), the ends of the longest ones outside `boxes`, from the middle of the picture."""
    found = cv2.createLineSegmentDetector(cv2.LSD_REFINE_STD, 0.8).detect(grey)[0]
    ends = np.zeros((0, 2, 2), np.float32) if found is None else found.reshape(-1, 2, 2)
    for low, high in boxes:
        ends = ends[~((ends.mean(1) >= low) & (ends.mean(1) <= high)).all(1)]
    middle = (np.array(grey.shape[::-1], np.float32) - 1) / 2
    ends = ends - middle
    # The border of a padded picture is no edge of the scene.
    ends = ends[~np.any(np.all(np.abs(ends) > middle - 4, axis=1), axis=1)]
    length = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    return ends[np.argsort(-length)[: min((length > _SHORTEST_PX).sum(), _MOST)]]
