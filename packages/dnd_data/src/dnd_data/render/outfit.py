"""Skin, a face, hair and clothes for any body that rests in a T-pose with y up, facing +z.

The texture is two pictures of that pose side by side, from the front and from the back.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from dnd_data.names import JOINT_NAMES
from dnd_data.render.paint import mottle, muted_colour
from dnd_data.render.raster import vertex_normals

_PER_METRE = 400
_SKIN = np.array([[240, 200, 178], [222, 172, 140], [190, 135, 100], [140, 95, 68], [92, 62, 48]])
_HAIR = np.array([[22, 18, 18], [35, 26, 22], [70, 46, 30], [120, 82, 48], [185, 150, 95], [160, 158, 155]])


@dataclass(frozen=True)
class Outfit:
    texture: np.ndarray
    """(height, width, 3), RGB."""
    texels: np.ndarray
    """(F, 3, 2), where each corner of each face lies in it."""
    thickness: np.ndarray
    """(V,), how far cloth or hair stands off the skin, in metres."""


def dress(
    vertices: np.ndarray, joints: np.ndarray, faces: np.ndarray, rng: np.random.Generator, *, loose: bool = False
) -> Outfit:
    """A random outfit for the rest pose's `vertices` (V, 3) and `joints` (24, 3). A `loose` one hides the figure."""
    at = dict(zip(JOINT_NAMES, joints, strict=True))
    canvas = _Canvas(vertices)
    tone = 4 * rng.random() ** 1.4
    skin = np.array([np.interp(tone, range(len(_SKIN)), channel) for channel in _SKIN.T])
    canvas.cover(np.ones_like(canvas.x, bool), skin, 0.0)
    _clothe(canvas, at, rng)
    if loose:
        _wrap_up(canvas, at, rng)
    head = vertices[vertices[:, 1] > at["head"][1] - 0.03]
    hair = _HAIR[rng.integers(len(_HAIR))] * rng.uniform(0.8, 1.2)
    _groom(canvas, head, skin, hair, rng)

    normals = vertex_normals(vertices, faces)
    behind_ears = vertices[:, 2] < head[np.abs(head[:, 0]).argmax(), 2]
    on_back = np.where(vertices[:, 1] > at["neck"][1], behind_ears, normals[:, 2] < 0)
    texels = canvas.texels(vertices[faces], (on_back[faces].sum(1) > 1)[:, None])
    column, row = canvas.texels(vertices, on_back).astype(int).T
    thickness = cv2.blur(canvas.thickness, (9, 9))[row, column]
    return Outfit(cv2.blur(canvas.colour, (2, 2)).clip(0, 255).astype(np.uint8), texels, thickness)


class _Canvas:
    """`x` (from the midline), `y` and `back` say which place on the body each pixel shows."""

    def __init__(self, vertices: np.ndarray) -> None:
        self._half_width, self._top = np.abs(vertices[:, 0]).max() + 0.02, vertices[:, 1].max() + 0.02
        self._columns = int(2 * self._half_width * _PER_METRE)
        rows = int((self._top - vertices[:, 1].min() + 0.02) * _PER_METRE)
        column, row = np.meshgrid(np.arange(2 * self._columns, dtype="f4"), np.arange(rows, dtype="f4"))
        self.x = np.abs((column % self._columns + 0.5) / _PER_METRE - self._half_width)
        self.y, self.back = self._top - (row + 0.5) / _PER_METRE, column >= self._columns
        self.colour, self.thickness = np.zeros((*row.shape, 3), np.float32), np.zeros(row.shape, np.float32)

    def texels(self, points: np.ndarray, on_back: np.ndarray) -> np.ndarray:
        column = (points[..., 0] + self._half_width) * _PER_METRE + on_back * self._columns
        return np.stack([column, (self._top - points[..., 1]) * _PER_METRE], -1).astype(np.float32)

    def cover(self, where: np.ndarray, colour: np.ndarray, thickness: float, shade: np.ndarray | None = None) -> None:
        self.colour[where] = colour if shade is None else shade[where][:, None] * colour
        self.thickness[where] = thickness

    def dab(self, x: float, y: float, half_width: float, half_height: float, colour: np.ndarray) -> None:
        """An ellipse on the front, and its mirror image."""
        for side in (-1, 1):
            centre = self.texels(np.array([side * x, y]), np.array(False)) - 0.5
            axes = (2 * half_width * _PER_METRE, 2 * half_height * _PER_METRE)
            cv2.ellipse(self.colour, (centre.tolist(), axes, 0.0), colour.tolist(), cv2.FILLED)


def _clothe(canvas: _Canvas, at: dict[str, np.ndarray], rng: np.random.Generator) -> None:
    x, y = canvas.x, canvas.y
    sole, ankle, knee, waist = y.min() + 0.02, at["left_ankle"][1], at["left_knee"][1], at["pelvis"][1] + 0.04
    shoulder, elbow, wrist = (at[f"left_{joint}"][0] for joint in ("shoulder", "elbow", "wrist"))
    folds = 1 + rng.uniform(0.02, 0.07) * (mottle(rng, x.shape, (9, 30)) + mottle(rng, x.shape, (45, 12)))

    hem = rng.choice([ankle + 0.03, ankle + 0.05, knee + 0.06, knee + 0.2]) + rng.uniform(-0.02, 0.03)
    canvas.cover((y > hem) & (y < waist), muted_colour(rng) * rng.uniform(0.35, 0.9), rng.uniform(0.002, 0.018), folds)

    cuff = rng.choice([shoulder - 0.02, (shoulder + elbow) / 2, (shoulder + elbow) / 2 + 0.04, wrist - 0.03])
    collar = at["neck"][1] + 0.015 - np.where(canvas.back, 0.01, 0.06) * np.sqrt(np.maximum(1 - (x / 0.075) ** 2, 0))
    shirt = (y > waist - rng.uniform(0.0, 0.12)) & (y < collar) & (x < cuff)
    looseness = rng.uniform(0.003, 0.018)
    canvas.cover(shirt, muted_colour(rng), looseness, folds)
    stripes, chest = np.sin(y * rng.uniform(40, 150)) > 0.3, (x < 0.08) & (np.abs(y - at["spine3"][1] - 0.03) < 0.05)
    if (pattern := rng.random()) < 0.4:
        canvas.cover(shirt & (stripes if pattern < 0.15 else chest & ~canvas.back), muted_colour(rng), looseness, folds)

    if rng.random() < 0.85:
        canvas.cover(y < min(ankle + rng.uniform(0.01, 0.12), hem), np.full(3, rng.choice([35.0, 220.0])), 0.002)
        canvas.cover(y < ankle, muted_colour(rng), 0.007, folds)
        canvas.cover(y < sole + 0.02, np.full(3, rng.choice([40.0, 230.0])), 0.004)


def _wrap_up(canvas: _Canvas, at: dict[str, np.ndarray], rng: np.random.Generator) -> None:
    """Baggy trousers or wide shorts, a jacket or a coat, and a backpack: some of them, over what is worn already."""
    x, y = canvas.x, canvas.y
    ankle, knee, hips, neck = (at[joint][1] for joint in ("left_ankle", "left_knee", "pelvis", "neck"))
    folds = 1 + rng.uniform(0.05, 0.14) * (mottle(rng, x.shape, (14, 35)) + mottle(rng, x.shape, (70, 14)))
    colour = muted_colour(rng) * rng.uniform(0.25, 0.9)
    if rng.random() < 0.75:
        legs = (y > rng.choice([ankle + 0.02, ankle + 0.02, knee - 0.04])) & (y < hips + 0.04)
        canvas.cover(legs, colour, 0.0, folds)
        canvas.thickness[legs] = np.interp(y[legs], [knee, hips], [rng.uniform(0.02, 0.05), 0.012])
    if rng.random() < 0.75:
        cuff = at[rng.choice(["left_wrist", "left_wrist", "left_elbow"])][0] - 0.01
        jacket = (y > hips - rng.uniform(0.08, 0.3)) & (y < neck + 0.02) & (x < cuff)
        canvas.cover(jacket, colour if rng.random() < 0.3 else muted_colour(rng), 0.0, folds)
        canvas.thickness[jacket] = np.interp(y[jacket], [hips + 0.1, neck], [rng.uniform(0.025, 0.055), 0.012])
    if rng.random() < 0.25:
        backpack = canvas.back & (x < 0.12) & (y > hips + 0.1) & (y < neck - 0.07)
        canvas.cover(backpack, muted_colour(rng), rng.uniform(0.07, 0.13), folds)


def _groom(canvas: _Canvas, head: np.ndarray, skin: np.ndarray, hair: np.ndarray, rng: np.random.Generator) -> None:
    """Paints the face and the hair, placed by the tip of the nose and the crown among the `head`'s vertices."""
    nose, crown = head[head[:, 2].argmax(), 1], head[:, 1].max()
    unit = (crown - nose) / 0.15  # About one, for an adult.
    eyes, apart = nose + 0.037 * unit, 0.032 * unit
    canvas.dab(apart, eyes + 0.002, 0.021, 0.013, 0.8 * skin)
    canvas.dab(apart, eyes + 0.001, 0.015, 0.0065, 0.3 * skin)
    canvas.dab(apart, eyes - 0.001, 0.013, 0.004, np.full(3, 215.0))
    canvas.dab(apart, eyes, 0.006, 0.006, np.array([38.0, 30, 28]))
    canvas.dab(apart + 0.002, eyes + 0.019 * unit, 0.021, 0.0035, 0.6 * hair)
    canvas.dab(0.009, nose - 0.011 * unit, 0.006, 0.003, 0.45 * skin)
    canvas.dab(0.0, nose - 0.034 * unit, 0.025, 0.008, skin * [0.82, 0.58, 0.62])
    canvas.dab(0.0, nose - 0.034 * unit, 0.024, 0.0015, 0.35 * skin)

    x, y = canvas.x, canvas.y
    nape = nose - rng.choice([0.02, 0.03, 0.12])
    fringe = np.interp(x / unit, [0.0, 0.05, 0.068, 0.075], [0.062, 0.055, 0.02, 0.012]) * rng.uniform(0.8, 1.1) + eyes
    behind = np.where(x / unit < 0.072, nape, eyes + 0.012)
    strands = 1 + 0.15 * mottle(rng, x.shape, (25, 2))
    canvas.cover(y > np.where(canvas.back, behind, fringe), hair, rng.uniform(0.004, 0.02), strands)
