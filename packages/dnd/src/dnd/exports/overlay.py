"""The original video, with the body and the forces on it drawn over it."""

from pathlib import Path

import cv2
import numpy as np
import torch
from scipy.spatial.transform import Rotation
from tqdm import tqdm

from dnd.analysis.curves import is_carried
from dnd.analysis.events import label_of
from dnd.exports.loads import Load, combine_contacts, supports
from dnd.video.footage import frames, open_footage
from dnd.video.h264 import H264Writer
from dnd_data.body import Body
from dnd_data.motion import Motion
from dnd_data.names import GRAVITY
from dnd_data.render.raster import draw_mesh, vertex_normals

LONGEST_SIDE_PX = 1920
# A pale, clear surface over a real person would look like bare skin.
_BODY_OPACITY = 0.86
_BODY_COLOUR = np.array([[[150, 226, 214]]], np.uint8)
_TOWARDS_LIGHT = np.array([-0.4, -0.6, -0.69])
_ARROW_COLOURS = {"left": (31, 111, 214), "right": (221, 95, 18), "seat": (47, 143, 70), "load": (142, 68, 173)}
_OTHER_COLOUR = (59, 69, 86)
_WHITE, _INK, _AMBER = (255, 255, 255), (27, 35, 48), (249, 224, 150)
_SMALLEST_ARROW_BODY_WEIGHTS = 0.02
_NEAR_M = 0.1
_SUBPIXEL_BITS = 4

_Colour = tuple[int, int, int]


def write_overlay(motion: Motion, body: Body, footage: Path, path: Path, *, progress: bool = False) -> None:
    """One frame for each row of the motion, at its rate, without sound. An arrow of 1 m is one body weight."""
    size = open_footage(footage, motion.fps).size
    loads = {name: combine_contacts(motion, contacts) for name, contacts in supports(motion).items()}
    present = motion.present
    with H264Writer(path, motion.fps, size, LONGEST_SIDE_PX, {"preset": "veryfast", "crf": "21"}) as writer:
        intrinsics = np.diag([*np.divide(writer.size, size), 1.0]) @ motion.intrinsics
        images = frames(footage, motion.fps)
        for row, original in enumerate(tqdm(images, "Drawing", len(motion), False, disable=not progress, unit="frame")):
            image = np.array(writer.fit(original))
            if present[row]:
                _draw_body(image, motion, row, body, intrinsics)
                _draw_forces(image, motion, row, loads, intrinsics)
            writer.add(image)


def _in_camera(points: np.ndarray, motion: Motion, row: int) -> np.ndarray:
    return (points - motion.camera_position[row]) @ motion.camera_rotation[row]


def _on_screen(points: np.ndarray, intrinsics: np.ndarray) -> np.ndarray:
    """Pixels and depth, (N, 3), of points in the camera frame."""
    return np.column_stack([(points @ intrinsics[:2].T) / np.maximum(points[:, 2:], 1e-6), points[:, 2]])


def _draw_body(image: np.ndarray, motion: Motion, row: int, body: Body, intrinsics: np.ndarray) -> None:
    pose = (motion.betas, Rotation.from_rotvec(motion.poses[row]).as_matrix(), motion.joints_world[row, 0])
    vertices = _in_camera(body.vertices(*(torch.tensor(part) for part in pose)).numpy(), motion, row)
    screen, faces = _on_screen(vertices, intrinsics), body.faces.numpy()
    left, top = np.clip(screen[:, :2].min(0), 0, image.shape[1::-1]).astype(int)
    right, bottom = np.clip(screen[:, :2].max(0) + 1, 0, image.shape[1::-1]).astype(int)
    patch = image[top:bottom, left:right]
    if not patch.size:
        return
    light = 0.42 + 0.58 * np.clip(vertex_normals(vertices, faces) @ _TOWARDS_LIGHT, 0, 1)
    layer = np.zeros((*patch.shape[:2], 4), np.uint8)
    draw_mesh(layer, screen - [left, top, 0], faces, np.zeros((len(faces), 3, 2)), light, _BODY_COLOUR)
    # The layer is black where it is transparent, so a blur of all four channels softens its edge.
    soft = cv2.GaussianBlur(layer, (3, 3), 0.6).astype(np.float32) * _BODY_OPACITY
    patch[:] = patch * (1 - soft[..., 3:] / 255) + soft[..., :3]


def _draw_forces(image: np.ndarray, motion: Motion, row: int, loads: dict[str, Load], intrinsics: np.ndarray) -> None:
    unit, weight = max(image.shape[:2]) / 1000, motion.mass * GRAVITY
    labels = []
    for name, load in loads.items():
        colour = _ARROW_COLOURS.get("load" if is_carried(name) else name.partition("_")[0], _OTHER_COLOUR)
        force, start = load.force[row] / weight, load.center_of_pressure[row]
        ends = _on_screen(_in_camera(np.stack([start, start + force]), motion, row), intrinsics)
        is_loaded = np.linalg.norm(force) > _SMALLEST_ARROW_BODY_WEIGHTS
        if is_loaded and ends[:, 2].min() > _NEAR_M:
            _draw_arrow(image, ends[:, :2], colour, unit)
        if name in ("left_foot", "right_foot"):
            labels.append((f"{name[0].upper()} {abs(force[2]) * weight:4.0f} N", _WHITE, colour))
        elif is_loaded:
            labels.append((f"{label_of(name)} {np.linalg.norm(force) * weight:.0f} N", _WHITE, colour))
    if not motion.reliable[row]:
        labels.append(("Forces unreliable", _INK, _AMBER))
    _draw_labels(image, labels, unit)


def _draw_arrow(image: np.ndarray, ends: np.ndarray, colour: _Colour, unit: float) -> None:
    """`unit` is a thousandth of the image's longer side."""
    length = float(np.linalg.norm(ends[1] - ends[0])) + 1e-9
    along = (ends[1] - ends[0]) / length
    head = min(20 * unit, length)
    half = np.array([[0, 3 * unit], [length - head, 3 * unit], [length - head, 0.48 * head]])
    outline = np.vstack([half, [length, 0], half[::-1] * [1, -1]]) @ [along, [-along[1], along[0]]] + ends[0]
    corners = [(np.clip(outline, -1e5, 1e5) * 2**_SUBPIXEL_BITS).round().astype(np.int32)]
    cv2.polylines(image, corners, True, _WHITE, max(1, round(3 * unit)), cv2.LINE_AA, _SUBPIXEL_BITS)
    cv2.fillPoly(image, corners, colour, cv2.LINE_AA, _SUBPIXEL_BITS)


def _draw_labels(image: np.ndarray, labels: list[tuple[str, _Colour, _Colour]], unit: float) -> None:
    """Texts, each with its colour and its background's, down the top left corner."""
    font, scale, thickness, margin = cv2.FONT_HERSHEY_SIMPLEX, 0.7 * unit, max(1, round(1.5 * unit)), round(8 * unit)
    (least_width, height), _ = cv2.getTextSize("R 0000 N", font, scale, thickness)
    for line, (text, colour, background) in enumerate(labels):
        width = max(least_width, cv2.getTextSize(text, font, scale, thickness)[0][0])
        top = margin + line * (height + 3 * margin)
        cv2.rectangle(image, (margin, top), (3 * margin + width, top + height + 2 * margin), background, cv2.FILLED)
        cv2.putText(image, text, (2 * margin, top + margin + height), font, scale, colour, thickness, cv2.LINE_AA)
