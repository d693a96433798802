"""Google's BlazePose on LiteRT: one model finds people, the other reads 33 landmarks from a crop around one.

Pixel coordinates are continuous: an image spans 0 to its width, and the first pixel's centre is at (0.5, 0.5).
"""

import math
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import Empty, SimpleQueue

import cv2
import numpy as np
from ai_edge_litert.interpreter import Interpreter
from scipy.special import expit

from dnd.video.detector_files import HOW_TO_SUPPLY, load_weights
from dnd.video.pruning import keep_outputs
from dnd_data.errors import InputError
from dnd_data.names import mirror_order

_PAIRED = ("shoulder", "elbow", "wrist", "pinky", "index", "thumb", "hip", "knee", "ankle", "heel", "foot_index")
LANDMARK_NAMES = (
    "nose",
    *(f"{side}_eye{part}" for side in ("left", "right") for part in ("_inner", "", "_outer")),
    "left_ear", "right_ear", "mouth_left", "mouth_right",
    *(f"{side}_{part}" for part in _PAIRED for side in ("left", "right")),
)  # fmt: skip
PATCH_PX = 256
FINDER_PX = 224

_LANDMARKS, _WITH_AUXILIARY, _HEATMAP_PX = len(LANDMARK_NAMES), 39, 64
_MOUTH_AS_OTHERS = {"mouth_left": "left_mouth", "mouth_right": "right_mouth"}
OTHER_SIDE = np.array(mirror_order(tuple(_MOUTH_AS_OTHERS.get(name, name) for name in LANDMARK_NAMES)))
"""(33,), the index of each landmark's twin."""
_MIN_PROBABILITY = 0.5
_SETTLED = 0.12  # A crop that is off by more than this share of its side is cut again.


@dataclass(frozen=True)
class Crop:
    """A square of the image, in pixels, turned clockwise by `angle` so that the person in it is upright."""

    x: float
    y: float
    side: float
    angle: float = 0.0

    @classmethod
    def around(cls, hips: np.ndarray, above_head: np.ndarray) -> "Crop":
        """The crop that the landmark model was trained on, from the two points that both models predict."""
        dx, dy = (float(value) for value in above_head - hips)
        return cls(float(hips[0]), float(hips[1]), max(2.5 * math.hypot(dx, dy), 8.0), math.atan2(dx, -dy))

    def image_from_patch(self, patch_px: int = PATCH_PX) -> np.ndarray:
        """(3, 3), the similarity that takes pixels of the cut-out patch to pixels of the image."""
        cos, sin = (self.side / patch_px * f(self.angle) for f in (math.cos, math.sin))
        half = patch_px / 2
        return np.array(
            [[cos, -sin, self.x - half * (cos - sin)], [sin, cos, self.y - half * (sin + cos)], [0.0, 0.0, 1.0]]
        )

    def is_at_edge(self, size: tuple[int, int]) -> bool:
        return min(self.x, self.y, size[0] - self.x, size[1] - self.y) < 0.15 * self.side

    def offset_from(self, other: "Crop") -> float:
        """How far two crops differ in place, size or angle, as a share of the side."""
        turn = abs(math.remainder(self.angle - other.angle, math.tau))
        shift = math.hypot(self.x - other.x, self.y - other.y) / other.side
        return max(shift, abs(math.log(self.side / other.side)) / 2, turn / 4)


class Pyramid:
    """An RGB image and its halvings, made on demand, from which crops are cut without aliasing."""

    def __init__(self, image: np.ndarray) -> None:
        self.height, self.width = image.shape[:2]
        self._levels = {0: image}

    def level(self, halvings: int) -> np.ndarray:
        if halvings not in self._levels:  # Two threads may both make it, with the same result.
            last = self.level(halvings - 1)
            even = last[: last.shape[0] // 2 * 2, : last.shape[1] // 2 * 2]
            self._levels[halvings] = cv2.resize(even, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
        return self._levels[halvings]

    def cut(self, crop: Crop, patch_px: int = PATCH_PX) -> np.ndarray:
        """(patch_px, patch_px, 3), black outside the image."""
        most = int(math.log2(min(self.width, self.height))) - 1
        halvings = min(max(math.floor(math.log2(crop.side / patch_px) + 0.25), 0), most)
        warp = crop.image_from_patch(patch_px)[:2] / 2**halvings
        warp[:, 2] += warp[:, :2].sum(1) / 2 - 0.5  # OpenCV puts pixel centres on whole numbers.
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        return cv2.warpAffine(self.level(halvings), warp, (patch_px, patch_px), flags=flags)


@dataclass(frozen=True)
class Sighting:
    """One person in one image."""

    pixels: np.ndarray
    """(33, 2)"""
    shape: np.ndarray
    """(33, 3), metres from the middle of the hips; x right, y down, z along the line of sight."""
    visibility: np.ndarray
    """(33,)"""
    sharpness: np.ndarray
    """(33,), the peak of each landmark's heatmap: about 0.8 where the picture shows it, and 0.4 where it is guessed."""
    presence: float
    crop: Crop
    """Where to look for this person next."""

    @property
    def landmarks(self) -> np.ndarray:
        """(33, 7): pixels, shape, visibility and sharpness."""
        return np.column_stack([self.pixels, self.shape, self.visibility, self.sharpness]).astype(np.float32)


class BlazePose:
    def __init__(self, detector: str | os.PathLike[str] | None = None) -> None:
        weights = load_weights(detector)
        try:
            self._finder = _Network(weights.finder, FINDER_PX, [(2254, 12), (2254, 1)])
            heatmaps = (_HEATMAP_PX, _HEATMAP_PX, _WITH_AUXILIARY)
            self._landmarker = _Network(weights.landmarker, PATCH_PX, [(195,), (1,), heatmaps, (117,)])
        except (ValueError, RuntimeError, KeyError) as error:
            raise InputError(Path(detector or "detector"), "these are not BlazePose's models", HOW_TO_SUPPLY) from error
        self._anchors = _anchor_centres()

    def find(self, patch: np.ndarray, view: Crop) -> list[Crop]:
        """Crops around the people in `patch` (224, 224, 3), which shows `view` of the image; the likeliest first."""
        boxes, logits = self._finder(patch, scale=2 / 255, offset=-1.0)
        likely = np.flatnonzero(logits[:, 0] > 0)
        likely = likely[np.argsort(-logits[likely, 0])]
        scores = expit(logits[likely, 0])
        points = boxes[likely, 4:8].reshape(-1, 2, 2) + self._anchors[likely, None]
        faces, face_size = boxes[likely, :2] + self._anchors[likely], boxes[likely, 2]
        crops, unclaimed = [], np.ones(len(likely), bool)
        for best in range(len(likely)):
            if unclaimed[best]:
                same = unclaimed & (np.linalg.norm(faces - faces[best], axis=1) <= 0.7 * abs(face_size[best]))
                mean = np.average(points[same], axis=0, weights=scores[same])
                crops.append(Crop.around(*_transform(view.image_from_patch(FINDER_PX), mean)))
                unclaimed &= ~same
        return crops

    def follow(
        self, cut: Callable[[Crop], np.ndarray], crop: Crop, *, attempts: int = 2, mirrored: bool = False
    ) -> Sighting | None:
        """The person near `crop`, looking again while the crop does not fit them. `cut` gives a crop's patch."""
        sighting = None
        for _ in range(attempts):
            sighting = self.read(cut(crop), crop, mirrored=mirrored)
            if sighting is None or sighting.crop.offset_from(crop) < _SETTLED:
                break
            crop = sighting.crop
        return sighting

    def read(self, patch: np.ndarray, crop: Crop, *, mirrored: bool = False) -> Sighting | None:
        """The landmarks in `patch` (256, 256, 3), which shows `crop` of the image; None if nobody is in it.

        With `mirrored` the network is shown the mirror image, and its answer, whose errors differ, is mirrored back.
        """
        shown = cv2.flip(patch, 1) if mirrored else patch
        values, presence, heatmaps, shape = self._landmarker(shown, scale=1 / 255, offset=0.0)
        if not presence[0] >= _MIN_PROBABILITY:
            return None
        values, shape = values.reshape(_WITH_AUXILIARY, 5), shape.reshape(_WITH_AUXILIARY, 3)
        in_patch = _refine(values[:, :2], heatmaps)
        if mirrored:
            in_patch, shape = in_patch * [-1, 1] + [PATCH_PX, 0], shape * [-1, 1, 1]
        order = OTHER_SIDE if mirrored else np.arange(_LANDMARKS)
        pixels = _transform(crop.image_from_patch(), in_patch)
        cos, sin = math.cos(crop.angle), math.sin(crop.angle)
        upright = shape[order] @ np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]])
        following = Crop.around(*pixels[_LANDMARKS : _LANDMARKS + 2])
        visibility, sharpness = expit(values[order, 3]), expit(heatmaps.max(0).max(0)[order])
        return Sighting(pixels[order], upright, visibility, sharpness, float(presence[0]), following)


class _Network:
    """A LiteRT model from one square image to the outputs of the given shapes. Several threads may call it at once."""

    def __init__(self, content: bytes, input_px: int, output_shapes: list[tuple[int, ...]]) -> None:
        self._content = keep_outputs(content, output_shapes)
        with _native_stderr_silenced():
            interpreter = self._interpreter()
        inputs = {tuple(d["shape"][1:]): d["index"] for d in interpreter.get_input_details()}
        outputs = {tuple(d["shape"][1:]): d["index"] for d in interpreter.get_output_details()}
        self._input = inputs[input_px, input_px, 3]
        self._outputs = [outputs[shape] for shape in output_shapes]
        self._idle: SimpleQueue[Interpreter] = SimpleQueue()
        self._idle.put(interpreter)

    def __call__(self, patch: np.ndarray, *, scale: float, offset: float) -> list[np.ndarray]:
        try:
            interpreter = self._idle.get_nowait()
        except Empty:
            interpreter = self._interpreter()
        interpreter.set_tensor(self._input, patch[None] * np.float32(scale) + np.float32(offset))
        interpreter.invoke()
        outputs = [interpreter.get_tensor(index)[0] for index in self._outputs]
        self._idle.put(interpreter)
        return outputs

    def _interpreter(self) -> Interpreter:
        interpreter = Interpreter(model_content=self._content, num_threads=1)
        interpreter.allocate_tensors()
        return interpreter


@contextmanager
def _native_stderr_silenced() -> Iterator[None]:
    """LiteRT announces its delegate once, from C++, with no setting to stop it."""
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _anchor_centres() -> np.ndarray:
    """(2254, 2), in pixels of the finder's patch."""
    grids = []
    for cells, anchors_per_cell in ((28, 2), (14, 2), (7, 6)):
        ticks = (np.arange(cells) + 0.5) * FINDER_PX / cells
        grids.append(np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2).repeat(anchors_per_cell, 0))
    return np.concatenate(grids)


def _refine(points: np.ndarray, heatmaps: np.ndarray) -> np.ndarray:
    """Moves each of `points` (39, 2) to the centroid of the 7 x 7 cells around it, where its heatmap is confident.

    A cell stands for its top left corner, not its centre: only so do an image and its mirror image agree.
    """
    cell_px = PATCH_PX / _HEATMAP_PX
    cells = np.floor(points / cell_px).astype(int)[:, :, None] + np.arange(-3, 4)
    inside = (cells >= 0) & (cells < _HEATMAP_PX)
    columns, rows = np.clip(cells, 0, _HEATMAP_PX - 1).transpose(1, 0, 2)
    heat = expit(heatmaps[rows[:, :, None], columns[:, None], np.arange(len(points))[:, None, None]])
    heat *= inside[:, 1, :, None] & inside[:, 0, None]
    centroid = np.stack([(heat.sum(1) * columns).sum(1), (heat.sum(2) * rows).sum(1)], 1)
    centroid = centroid * cell_px / np.maximum(heat.sum((1, 2)), 1e-9)[:, None]
    confident = (heat.max((1, 2)) >= _MIN_PROBABILITY) & inside[:, :, 3].all(1)
    return np.where(confident[:, None], centroid, points)


def _transform(similarity: np.ndarray, points: np.ndarray) -> np.ndarray:
    return points @ similarity[:2, :2].T + similarity[:2, 2]
