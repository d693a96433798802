"""The paper's backbone: HybrIK (Li et al., CVPR 2021), extended by a camera head."""

from dnd_models.hybrik.backbone import HybrIKBackbone
from dnd_models.hybrik.lightning_module import HybrIKModule
from dnd_models.hybrik.loading import load_hybrik
from dnd_models.hybrik.network import Architecture, HybrIK

__all__ = ["Architecture", "HybrIK", "HybrIKBackbone", "HybrIKModule", "load_hybrik"]
