"""Running HybrIK over many images."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

import numpy as np
import torch

from dnd_data.datasets.backbone_cache import Backbone
from dnd_data.datasets.images import crop
from dnd_models.hybrik.loading import load_hybrik
from dnd_models.hybrik.network import HybrIK

CROPS_AT_ONCE = {"cpu": 4, "cuda": 32}  # The heatmaps of one crop take 30 MB.


class HybrIKBackbone(Backbone):
    """HybrIK from a checkpoint, on a GPU if there is one, or a network as it stands."""

    def __init__(self, weights: Path | HybrIK) -> None:
        device = "cuda" if torch.cuda.is_available() else "cpu"
        self.network = weights if isinstance(weights, HybrIK) else load_hybrik(weights).to(device)

    @torch.no_grad()
    def estimate(
        self, images: Iterable[np.ndarray], boxes: np.ndarray, intrinsics: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rotations (N, 24, 3, 3), the pelvis (N, 3) in the camera frame, and betas (N, 10), for `boxes` (N, 3)."""
        device, size = self.network.crop_size.device, int(self.network.crop_size)
        crops = (crop(image, box, size) for box, image in zip(boxes, images, strict=False))
        lens, results = torch.tensor(intrinsics[None], dtype=torch.float32, device=device), []
        for some_boxes in lens.new_tensor(boxes).split(CROPS_AT_ONCE.get(device.type, CROPS_AT_ONCE["cpu"])):
            prediction = self.network(torch.from_numpy(np.stack(list(islice(crops, len(some_boxes))))).to(device))
            results.append(
                [part.cpu() for part in (*self.network.solve(prediction, some_boxes, lens), prediction.betas)]
            )
        rotations, pelvis, betas = (torch.cat(parts).double().numpy() for parts in zip(*results, strict=True))
        return rotations, pelvis, betas
