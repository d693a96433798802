"""Mends what is damaged in a track, marks what cannot be mended, and checks a result against what people can do."""

from dnd.cleaning.mass import default_mass
from dnd.cleaning.plausibility import physical_doubts
from dnd.cleaning.steps import clean

__all__ = ["clean", "default_mass", "physical_doubts"]
