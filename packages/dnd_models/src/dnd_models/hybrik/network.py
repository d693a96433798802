"""HybrIK with the paper's camera head: one crop of a person in, a posed body in the camera frame out."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import torch
from einops import rearrange
from torch import Tensor, nn

from dnd_models.hybrik.ik import POINT_COUNT, inverse_kinematics
from dnd_models.hybrik.resnet import ResNet

DEPTH_RANGE_M = 2.2
# The published weights were trained with these, which are not ImageNet's in ImageNet's order.
PIXEL_MEAN = (0.406, 0.457, 0.480)
PIXEL_DEVIATION = (0.225, 0.224, 0.229)


@dataclass(frozen=True)
class Architecture:
    """The defaults are those of the published ResNet-34 checkpoint."""

    depth: Literal[18, 34] = 34
    width: int = 64
    crop_size: int = 256
    heatmap_channels: int = 256
    depth_bins: int = 64
    hidden: int = 1024


@dataclass(frozen=True)
class Prediction:
    uvd: Tensor
    """(B, 29, 3): position in the crop, and depth behind the pelvis over 2.2 m, each from -0.5 to 0.5."""
    twists: Tensor
    """(B, 23, 2), cosine and sine, not normalised."""
    betas: Tensor
    """(B, 10)"""
    camera: Tensor
    """(B, 3): s, crop widths per metre at the pelvis; tx and ty, the pelvis's offset from the crop's axis in metres."""


class HybrIK(nn.Module):
    """Its layers have the names of the published checkpoint. It carries the skeleton that it was trained on."""

    init_shape: Tensor
    init_cam: Tensor
    mean_points: Tensor
    point_directions: Tensor
    crop_size: Tensor

    def __init__(self, architecture: Architecture, mean_points: Tensor, point_directions: Tensor) -> None:
        super().__init__()
        features, channels, hidden = 8 * architecture.width, architecture.heatmap_channels, architecture.hidden
        self.preact = ResNet(architecture.depth, architecture.width)
        self.deconv_layers = nn.Sequential()
        for inputs, outputs in pairwise([features, channels, channels, channels]):
            self.deconv_layers.append(nn.ConvTranspose2d(inputs, outputs, 4, stride=2, padding=1, bias=False))
            self.deconv_layers.extend([nn.BatchNorm2d(outputs), nn.ReLU()])
        self.final_layer = nn.Conv2d(channels, POINT_COUNT * architecture.depth_bins, 1)
        self.fc1, self.fc2, self.drop = nn.Linear(features, hidden), nn.Linear(hidden, hidden), nn.Dropout(0.5)
        self.decshape, self.decphi, self.deccam = (nn.Linear(hidden, size) for size in (10, 46, 3))
        for head in (self.decshape, self.deccam):
            nn.init.zeros_(head.weight)
            nn.init.zeros_(head.bias)
        self.register_buffer("init_shape", torch.zeros(10))
        self.register_buffer("init_cam", torch.tensor([0.9, 0.0, 0.0]))
        self.register_buffer("mean_points", mean_points.float().clone())
        self.register_buffer("point_directions", point_directions.float().contiguous())
        self.register_buffer("crop_size", torch.tensor(architecture.crop_size))

    def forward(self, crops: Tensor) -> Prediction:
        """Read RGB crops, (B, S, S, 3), of bytes."""
        pixels = (crops / 255 - self.init_cam.new_tensor(PIXEL_MEAN)) / self.init_cam.new_tensor(PIXEL_DEVIATION)
        # On channels-last input of few channels, the backward pass of torch 2.13 corrupts the heap without AVX-512.
        features = self.preact(rearrange(pixels, "b h w c -> b c h w").contiguous())
        logits = self.final_layer(self.deconv_layers(features))
        pooled = self.drop(self.fc2(self.drop(self.fc1(features.mean((2, 3))))))
        return Prediction(
            uvd=soft_argmax(rearrange(logits, "b (point d) h w -> b point d h w", point=POINT_COUNT)),
            twists=self.decphi(pooled).unflatten(-1, (23, 2)),
            betas=self.decshape(pooled) + self.init_shape,
            camera=self.deccam(pooled) + self.init_cam,
        )

    def rest_points(self, betas: Tensor) -> Tensor:
        """(B, 10) -> (B, 29, 3)"""
        return self.mean_points + torch.einsum("pck,bk->bpc", self.point_directions, betas)

    def solve(self, prediction: Prediction, boxes: Tensor, intrinsics: Tensor) -> tuple[Tensor, Tensor]:
        """Local rotations, (B, 24, 3, 3), and the pelvis, (B, 3), in the frame of the camera that took the image."""
        points = back_project(prediction.uvd, prediction.camera[:, 0], boxes, intrinsics)
        rest = self.rest_points(prediction.betas)
        return inverse_kinematics(rest, points, prediction.twists, adaptive=not self.training), points[:, 0]


def soft_argmax(logits: Tensor) -> Tensor:
    """The expected position in volumes (..., depth, height, width): (..., 3), as width, height, depth."""
    weights = logits.flatten(-3).float().softmax(-1).reshape(logits.shape)
    image = weights.sum(-3)
    marginals = image.sum(-2), image.sum(-1), weights.sum((-1, -2))
    means = [(each * torch.arange(each.shape[-1], device=each.device)).sum(-1) / each.shape[-1] for each in marginals]
    return torch.stack(means, dim=-1) - 0.5


def back_project(uvd: Tensor, scale: Tensor, boxes: Tensor, intrinsics: Tensor) -> Tensor:
    """Camera-frame points, (B, P, 3), for `boxes` (B, 3: centre and side, in pixels) and `intrinsics` (B, 3, 3)."""
    focal, centre = _focal_and_centre(intrinsics)
    distance = focal[..., :1] / (scale.clamp(min=0.05) * boxes[:, 2])[:, None, None]
    depth = distance + DEPTH_RANGE_M * uvd[..., 2:]
    pixels = boxes[:, None, :2] + uvd[..., :2] * boxes[:, None, 2:]
    return torch.cat([(pixels - centre) / focal * depth, depth], dim=-1)


def project(points: Tensor, boxes: Tensor, intrinsics: Tensor) -> tuple[Tensor, Tensor]:
    """The `uvd` and `camera` of a perfect prediction of `points`, (B, P, 3), the first of which is the pelvis."""
    focal, centre = _focal_and_centre(intrinsics)
    uv = (points[..., :2] / points[..., 2:] * focal + centre - boxes[:, None, :2]) / boxes[:, None, 2:]
    uvd = torch.cat([uv, (points[..., 2:] - points[:, :1, 2:]) / DEPTH_RANGE_M], dim=-1)
    scale = focal[:, 0, :1] / (points[:, 0, 2:] * boxes[:, 2:])
    return uvd, torch.cat([scale, uv[:, 0] / scale], dim=-1)


def _focal_and_centre(intrinsics: Tensor) -> tuple[Tensor, Tensor]:
    return intrinsics.diagonal(dim1=-2, dim2=-1)[:, None, :2], intrinsics[:, None, :2, 2]
