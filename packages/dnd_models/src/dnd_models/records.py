"""What the model's stages hand to each other. Everything is batched, (B, T, ...), at the model's frame rate."""

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class Keypoints:
    """The lifter's input, in the camera frame, without gaps."""

    points: Tensor
    """(B, T, K, 3)"""
    rays: Tensor
    """(B, T, K, 2), x/z and y/z."""
    seen: Tensor
    """(B, T, K), 0 where a gap was bridged."""
    from_detector: Tensor
    """(B,), bool: the rays were measured in an image, and the points are only hints."""


@dataclass(frozen=True)
class Camera:
    """What is known about the camera before the person is looked at."""

    rotation: Tensor
    """(B, T, 3, 3), to any fixed frame."""
    known: Tensor
    """(B, T), bool: where `rotation` was measured."""
    anchored: Tensor
    """(B,), bool: `position` is known, but for a treadmill's constant speed. A still camera's is."""
    position: Tensor
    """(B, T, 3), in metres in the fixed frame; zero unless `anchored`."""
    in_world: bool = False
    """The input was measured in the z-up world, and this camera only stands in for one."""
    levelled: bool = False
    """A real camera's fixed frame is known to have z up."""

    @property
    def is_level(self) -> bool:
        return self.in_world or self.levelled


@dataclass(frozen=True)
class InitialMotion:
    """A backbone's motion, in the camera frame."""

    rotations: Tensor
    """(B, T, 24, 3, 3)"""
    pelvis: Tensor
    """(B, T, 3)"""
    betas: Tensor
    """(B, 10)"""


@dataclass(frozen=True)
class WorldMotion:
    """A motion with its forces, in the world."""

    rotations: Tensor
    """(B, T, 24, 3, 3)"""
    com: Tensor
    """(B, T, 3)"""
    force: Tensor
    """(B, T, C, 3), on the body at each contact point, in body weights."""
    points: Tensor
    """(B, T, C, 3), where each force acts."""
    residual: Tensor
    """(B, T, 6): the force, and the moment about the centre of mass, that nothing explains, over body weight."""
