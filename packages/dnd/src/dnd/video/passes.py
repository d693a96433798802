"""The passes over a video's frames. Decoding, the detector and the scene each have a thread, and keep in step."""

import sys
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from itertools import islice

import cv2
import numpy as np
from tqdm import tqdm

from dnd.video.blazepose import Pyramid
from dnd.video.camera_motion import CameraWatcher
from dnd.video.following import Follower
from dnd.video.footage import Footage
from dnd.video.identity import is_credible

_DECODED_AHEAD = 3
_SWITCH_INTERVAL_S = 2e-4
_MOST_RETRACED = 300  # Frames, held as JPEG.
_WORTH_RETRACING_S = 0.5


def first_pass(
    footage: Footage,
    size: tuple[int, int],
    follower: Follower,
    background: CameraWatcher,
    progress: bool,
    on_frame: Callable[[np.ndarray, float], None] | None,
) -> None:
    """Shows every frame to the follower and the background, which see just what they would on one thread."""
    times = footage.clock.frame_times
    repeats = np.bincount(footage.clock.nearest_frames, minlength=len(times))

    def follow(index: int, image: Pyramid, is_cut: Future[bool]) -> list[np.ndarray]:
        follower.step(times[index], image, new_shot=is_cut.result)
        return follower.boxes()

    bar = tqdm(total=len(times), desc="Finding people", unit="frame", leave=False, disable=not progress)
    with _sharing_the_cores(), bar, ThreadPoolExecutor(1) as detecting, _decoded_ahead(footage.images(size)) as images:
        boxes: deque[Future[list[np.ndarray]]] = deque()
        for index, image in enumerate(images):
            pyramid, is_cut = Pyramid(image), Future[bool]()
            try:
                boxes.append(detecting.submit(follow, index, pyramid, is_cut))
                if index:
                    background.avoid(index - 1, boxes.popleft().result())
                is_cut.set_result(background.step(index, pyramid))
            finally:
                is_cut.cancel()  # After an error, the detector's thread must not wait for ever.
            if on_frame is not None:
                for _ in range(repeats[index]):
                    on_frame(image, footage.clock.fps)
            bar.update()
        background.avoid(len(times) - 1, boxes.pop().result())


def second_pass(footage: Footage, size: tuple[int, int], follower: Follower, cuts: list[int]) -> None:
    """Follows backwards those who were in view long before they were noticed. Usually nobody was, and this is free."""
    times = footage.clock.frame_times
    late = [
        tracklet
        for tracklet in follower.tracklets
        if tracklet.goes_further_back
        and tracklet.start not in (0, *cuts)
        and times[tracklet.stop - 1] - times[tracklet.start] >= _WORTH_RETRACING_S
        and is_credible(tracklet)
    ]
    if not late:
        return
    starts = np.array([tracklet.start for tracklet in late])
    earlier: deque[np.ndarray] = deque(maxlen=_MOST_RETRACED)
    with _sharing_the_cores():
        for index, image in enumerate(islice(footage.images(size), starts.max())):
            if index in cuts:
                earlier.clear()
            if ((starts > index) & (starts <= index + _MOST_RETRACED)).any():
                earlier.append(cv2.imencode(".jpg", image, [cv2.IMWRITE_JPEG_QUALITY, 90])[1])
            for due in np.flatnonzero(starts == index + 1).tolist():
                follower.trace_back(late[due], map(_unpacked, reversed(earlier)))


def _unpacked(jpeg: np.ndarray) -> Pyramid:
    return Pyramid(np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR)))


@contextmanager
def _decoded_ahead(images: Iterator[np.ndarray]) -> Iterator[Iterator[np.ndarray]]:
    """The same images, made a few ahead on a thread of their own."""
    with ThreadPoolExecutor(1) as decoding:

        def taken() -> Iterator[np.ndarray]:
            coming = deque(decoding.submit(next, images, None) for _ in range(_DECODED_AHEAD))
            while (image := coming.popleft().result()) is not None:
                coming.append(decoding.submit(next, images, None))
                yield image

        yield taken()


@contextmanager
def _sharing_the_cores() -> Iterator[None]:
    threads, interval = cv2.getNumThreads(), sys.getswitchinterval()
    cv2.setNumThreads(1)  # On images this small, waking more threads costs more than it gains.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)  # Else the detector waits 5 ms for Python's lock after each native call.
    try:
        yield
    finally:
        cv2.setNumThreads(threads)
        sys.setswitchinterval(interval)
