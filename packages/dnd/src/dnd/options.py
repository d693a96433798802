"""What a user may choose about an estimate. The command line and `dnd.run` share it."""

import math
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import Literal, NamedTuple, get_args

from dnd_data.limits import HEIGHT_M, MASS_KG

AnyPath = str | PathLike[str]
CameraMode = Literal["auto", "static", "moving"]
Backbone = Literal["lifter", "hybrik"]
LoadPlace = Literal["hands", "back", "shoulders"]
Person = int | Literal["all"]

LOAD_KG = (0.0, 500.0)


class Load(NamedTuple):
    """A weight that the person carries."""

    kg: float
    on: LoadPlace = "hands"
    during_s: tuple[float, float] | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is the flag of the same name. A value that no input could make right raises `ValueError`."""

    mass: float | None = None
    height: float | None = None
    focal: float | None = None
    fps: float | None = None
    camera: CameraMode = "auto"
    person: Person = 1
    checkpoint: AnyPath | None = None
    detector: AnyPath | None = None
    smpl: AnyPath | None = None
    static_trial: AnyPath | None = None
    markers: AnyPath | None = None
    load: float | None = None
    load_on: LoadPlace = "hands"
    load_during: tuple[float, float] | None = None
    backbone: Backbone = "lifter"
    backbone_weights: AnyPath | None = None

    def __post_init__(self) -> None:
        for name, value, (low, high), unit in (
            ("mass", self.mass, MASS_KG, "kilograms"),
            ("height", self.height, HEIGHT_M, "metres"),
            ("load", self.load, LOAD_KG, "kilograms"),
        ):
            if value is not None and not low <= value <= high:
                raise ValueError(f"--{name} is {value:g}. Give it in {unit}, from {low:g} to {high:g}.")
        for name, value in (("focal", self.focal), ("fps", self.fps)):
            if value is not None and not 0 < value < math.inf:
                raise ValueError(f"--{name} is {value:g}. Give a positive number.")
        for name, choices in (("camera", CameraMode), ("backbone", Backbone), ("load_on", LoadPlace)):
            if (chosen := getattr(self, name)) not in get_args(choices):
                raise ValueError(
                    f"--{name.replace('_', '-')} is {chosen!r}. Choose from {', '.join(get_args(choices))}."
                )
        self._check_load()
        if self.person != "all" and not (isinstance(self.person, Integral) and self.person >= 1):
            raise ValueError(f"--person is {self.person!r}. People are numbered from 1; or give all.")
        if self.backbone_weights is not None and self.backbone != "hybrik":
            raise ValueError("--backbone-weights is for HybrIK. Add --backbone hybrik, or leave it out.")

    def _check_load(self) -> None:
        if self.load is None and (self.load_during is not None or self.load_on != "hands"):
            raise ValueError("--load-on and --load-during describe a load. Give its weight with --load KG.")
        if self.load_during is not None and not (
            len(self.load_during) == 2 and 0 <= self.load_during[0] < self.load_during[1]
        ):
            raise ValueError(f"--load-during is {self.load_during}. Give a start and a later end, in seconds.")

    @property
    def carried(self) -> Load | None:
        return Load(self.load, self.load_on, self.load_during) if self.load else None

    @property
    def files(self) -> dict[str, AnyPath]:
        """The files and folders that were named, by field."""
        names = ("checkpoint", "detector", "smpl", "static_trial", "markers", "backbone_weights")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}
