"""The paper's backbone: HybrIK (Li et al., CVPR 2021), extended by a camera head."""

from dnd_models.hybrik.backbone import HybrIKBackbone
from dnd_models.hybrik.module import HybrIKModule
from dnd_models.hybrik.network import Architecture, HybrIK
from dnd_models.hybrik.weights import load_hybrik

__all__ = ["Architecture", "HybrIK", "HybrIKBackbone", "HybrIKModule", "load_hybrik"]
