"""Loading torch, the model and the kernels takes seconds. These hide as much of that as can be hidden."""

import gc
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module

import numpy as np

from dnd.options import Options
from dnd.pipeline import estimate_people
from dnd_data.errors import InputError
from dnd_data.records import PoseTrack

_STAGES = ("dnd.estimate", "dnd.jobs.results", "dnd.jobs.summary")
_REHEARSED_FRAMES = 12


def import_stages() -> None:
    """Everything that follows the reading of the input."""
    with collector_paused():
        for name in _STAGES:
            import_module(name)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Torch's import makes many objects that live for good, which Python would search for garbage over and over."""
    if "torch" in sys.modules or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def warm_up(options: Options) -> None:
    """Estimates a moment of standing, so that the first real estimate finds everything loaded."""
    import_stages()
    rotations = np.tile(np.eye(3), (_REHEARSED_FRAMES, 24, 1, 1))
    rotations[:, 0] = [[1, 0, 0], [0, 0, -1], [0, 1, 0]]
    pelvis = np.tile([0.0, 0.0, 0.95], (_REHEARSED_FRAMES, 1))
    standing = PoseTrack(source="", fps=30.0, frame="world", rotations=rotations, pelvis=pelvis, betas=np.zeros(10))
    with suppress(InputError):  # The real estimate will say what is wrong with the user's files.
        estimate_people([standing], Options(checkpoint=options.checkpoint, smpl=options.smpl))


class BackgroundWarmUp:
    """Runs `warm_up` beside the detector, which spends its time outside Python. Leaving the block waits for it."""

    def __init__(self, options: Options) -> None:
        self._thread = threading.Thread(target=warm_up, args=(options,), name="warm-up")
        self._is_due = "dnd.estimate" not in sys.modules

    def start(self) -> None:
        """Call it once the video's own modules are loaded: two threads should not import the same packages."""
        if self._is_due:
            self._is_due = False
            self._thread.start()

    def __enter__(self) -> "BackgroundWarmUp":
        return self

    def __exit__(self, *_: object) -> None:
        if self._thread.is_alive():
            self._thread.join()
