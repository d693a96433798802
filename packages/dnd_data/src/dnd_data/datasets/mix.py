"""The data modules that train and test the dynamics model."""

from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from dnd_data.datasets.backbone_cache import Backbone, BackboneCache
from dnd_data.datasets.sampling import MixedData
from dnd_data.datasets.sources import Settings, Split
from dnd_data.datasets.store import Store
from dnd_data.datasets.windows import Windows
from dnd_data.errors import InputError


class Mix(MixedData):
    """Windows of motion from several datasets. Each marks the labels that it has, and the losses heed the marks.

    Args:
        window: Frames in a training window.
        backbone: The class that turns images into the initial motion. AMASS needs none.
        backbone_weights: Its weights. A relative path that does not exist is looked for in `root`.
        known_rotation: The share of training windows in which a moving camera's rotation is an input. Unless it is 0,
            as in the paper, validation and testing always give the true rotation.
        h36m_camera: `crop` simulates a moving camera by following the person's box; `static` keeps the real one.
        h36m_test_cameras: Of 1 to 4. Camera 4 is the frontal one.
        amass_rates: True frame rates for files that state a wrong one, by pattern, such as `{"CMU/62/*": 120}`.
        emdb_subset: 1 is the benchmark of poses, 2 that of trajectories.
    """

    def __init__(
        self,
        window: int = 32,
        backbone: type[Backbone] | None = None,
        backbone_weights: str = "hybrik.pth",
        known_rotation: float = 0.0,
        h36m_camera: Literal["crop", "static"] = "crop",
        h36m_test_cameras: tuple[Literal[1, 2, 3, 4], ...] = (4,),
        amass_rates: dict[str, float] | None = None,
        emdb_subset: Literal[1, 2] = 1,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if backbone is None and {*self.weights, self.test_on} != {"amass"}:
            remedy = "Set backbone to dnd_models.hybrik.HybrIKBackbone"
            raise InputError(self.root, "datasets of video need a backbone", remedy)
        if window < 4:
            raise InputError(self.root, f"a window of {window} frames shows no dynamics", "Use at least 4")
        self.span, self.known_rotation, self.h36m_camera = window, known_rotation, h36m_camera
        self.settings = Settings(
            self.root, Path(self.smpl_dir), self.fps, tuple(h36m_test_cameras), amass_rates or {}, emdb_subset
        )
        weights = Path(backbone_weights).expanduser()
        weights = weights if weights.exists() else self.root / weights
        self.backbone = None if backbone is None else BackboneCache(backbone, weights, self.cache_dir)

    @cached_property
    def store(self) -> Store:
        return Store(self.settings, self.cache_dir, self.backbone)

    def sampling(self, split: Split) -> Windows:
        known_rotation = self.known_rotation if split == "train" else float(self.known_rotation > 0)
        return Windows(self.smpl_dir, self.h36m_camera == "crop", known_rotation)


class ThreeDPW(Mix):
    """3DPW alone."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(weights={"3dpw": 1.0}, test_on="3dpw", **kwargs)


class Human36M(Mix):
    """Human3.6M alone."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(weights={"h36m": 1.0}, test_on="h36m", **kwargs)


class AMASS(Mix):
    """AMASS alone, before a simulated camera."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(weights={"amass": 1.0}, test_on="amass", **kwargs)


class EMDB(Mix):
    """EMDB, for testing a model that was trained elsewhere."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(weights={}, test_on="emdb", **kwargs)
