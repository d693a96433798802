"""Draws docs/images/axes.png: the body in each frame that the outputs use."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import torch
from matplotlib.collections import PolyCollection

from dnd.exports.conventions import to_y_up
from dnd_data import procedural
from dnd_data.body import load_body
from dnd_data.simulate.cameras import look_at

COLOURS = {"x": "#d1342f", "y": "#1a8f3c", "z": "#1f6fd6"}
VIEW = look_at(np.array([3.0, -4.2, 1.9]), np.zeros(3))
WORLD_FROM_REST = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])


def flat(points: np.ndarray) -> np.ndarray:
    return (points @ VIEW)[..., :2] * [1, -1]


def draw_body(axes: plt.Axes, vertices: np.ndarray, faces: np.ndarray) -> None:
    for offset in np.arange(-1.0, 1.1, 0.5):
        for ends in ([[offset, -1, 0], [offset, 1, 0]], [[-1, offset, 0], [1, offset, 0]]):
            axes.plot(*flat(np.array(ends)).T, color="#d9dee6", linewidth=0.8, zorder=0)
    corners = vertices[faces]
    corners = corners[np.argsort(-corners.mean(1) @ VIEW[:, 2])]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = 0.68 + 0.24 * (normals @ VIEW @ [-0.4, -0.5, -0.77]) / np.linalg.norm(normals, axis=1)
    shades = light[:, None] * [0.96, 0.99, 1.06]
    axes.add_collection(PolyCollection(flat(corners), facecolors=shades, edgecolors=shades, linewidths=0.2))


def draw_frame(axes: plt.Axes, origin: np.ndarray, columns: np.ndarray, length: float) -> None:
    for (name, colour), direction in zip(COLOURS.items(), columns.T, strict=True):
        start, tip = flat(origin), flat(origin + length * direction)
        arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 2, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", tip, start, arrowprops=arrow)
        label = tip + 0.09 * (tip - start) / np.linalg.norm(tip - start)
        axes.text(*label, name, color=colour, fontsize=13, fontweight="bold", ha="center", va="center")


def draw_camera(axes: plt.Axes, position: np.ndarray, rotation: np.ndarray) -> None:
    corners = position + np.array([[-1, -1, 1], [1, -1, 1], [1, 1, 1], [-1, 1, 1]]) * [0.13, 0.09, 0.22] @ rotation.T
    for corner, following in zip(corners, np.roll(corners, 1, axis=0), strict=True):
        axes.plot(*flat(np.stack([position, corner, following])).T, color="#616c7d", linewidth=1)
    draw_frame(axes, position, rotation, 0.5)


def main() -> None:
    body, betas = load_body(), torch.zeros(10, dtype=torch.float64)
    track = procedural.walk_and_jump(body, betas.numpy(), np.random.default_rng(0), seconds=6.0, fps=30.0)
    walking = body.vertices(
        betas, torch.tensor(track.rotations[47]), torch.tensor(track.pelvis[47] * [0, 0, 1])
    ).numpy()
    resting = body.rest_vertices(betas).numpy() @ WORLD_FROM_REST.T
    lift = np.array([0, 0, -resting[:, 2].min()])
    figure, panels = plt.subplots(1, 3, figsize=(11, 3.9), layout="constrained")
    titles = ("World and camera: motion.npz, CSV", "World in BVH, glTF and OpenSim", "Every joint's frame, at rest")
    for axes, title, vertices in zip(panels, titles, (walking, walking, resting + lift), strict=True):
        draw_body(axes, vertices, body.faces.numpy())
        axes.set(title=title, xlim=(-1.45, 1.45), ylim=(-0.6, 2.0), aspect="equal")
        axes.axis("off")
    corner, camera = np.array([-0.5, -1.0, 0.0]), np.array([0.1, 1.45, 1.35])
    draw_frame(panels[0], corner, np.eye(3), 0.65)
    draw_camera(panels[0], camera, look_at(camera, np.array([0.0, 0.0, 1.1])))
    draw_frame(panels[1], corner, to_y_up(np.eye(3)), 0.55)
    draw_frame(panels[2], WORLD_FROM_REST @ body.rest_joints(betas)[0].numpy() + lift, WORLD_FROM_REST, 0.55)
    figure.savefig(Path(__file__).resolve().parents[1] / "docs" / "images" / "axes.png", dpi=90)


if __name__ == "__main__":
    main()
