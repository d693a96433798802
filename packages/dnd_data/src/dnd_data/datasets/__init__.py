"""LightningDataModules for the paper's datasets, which they read as downloaded."""

from dnd_data.datasets.backbone_cache import Backbone
from dnd_data.datasets.crops import Crops
from dnd_data.datasets.mix import AMASS, EMDB, Human36M, Mix, ThreeDPW

__all__ = ["AMASS", "EMDB", "Backbone", "Crops", "Human36M", "Mix", "ThreeDPW"]
