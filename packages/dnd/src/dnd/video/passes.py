"""The passes over a video's frames. The first sees them all; the others return to where somebody was missed."""

import sys
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

import cv2
import numpy as np
from tqdm import tqdm

from dnd.video.blazepose import BlazePose, Pyramid
from dnd.video.camera_motion import CameraWatcher
from dnd.video.following import MAX_AT_ONCE, Follower
from dnd.video.footage import Thinned
from dnd.video.gaps import GapSearch, find_gaps
from dnd.video.identity import Person, is_credible
from dnd.video.pictures import Pictures
from dnd.video.tracklet import Tracklet

FrameListener = Callable[[np.ndarray, float], None]

_DECODED_AHEAD = 4
_SWITCH_INTERVAL_S = 2e-4
_MOST_RETRACED = 300  # Frames, held as JPEG.
_WORTH_RETRACING_S = 0.5
_FREE_GAPS, _ONE_MORE_GAP_EVERY_S = 4, 4.0  # In a crowd somebody is always hidden.


def first_pass(
    footage: Thinned,
    size: tuple[int, int],
    follower: Follower,
    background: CameraWatcher,
    progress: bool,
    on_frame: FrameListener | None,
) -> None:
    """Decoding, the background and each person have a thread. They keep in step, and give what one thread would."""
    times = footage.clock.frame_times
    bar = tqdm(total=len(times), desc="Finding people", unit="frame", leave=False, disable=not progress)
    with bar, _sharing_the_cores(), ThreadPoolExecutor(MAX_AT_ONCE) as readers, ThreadPoolExecutor(1) as following:

        def follow(index: int, image: Pyramid, is_cut: Future[bool]) -> list[np.ndarray]:
            follower.step(times[index], image, new_shot=is_cut.result, helpers=readers)
            return follower.boxes()

        boxes: deque[Future[list[np.ndarray]]] = deque()
        with _decoded_ahead(footage, size, on_frame) as images:
            for index, image in enumerate(images):
                pyramid, is_cut = Pyramid(image), Future[bool]()
                try:
                    boxes.append(following.submit(follow, index, pyramid, is_cut))
                    if index:
                        background.avoid(index - 1, boxes.popleft().result())
                    is_cut.set_result(background.step(index, pyramid))
                finally:
                    is_cut.cancel()  # After an error, the follower's thread must not wait for ever.
                bar.update()
        background.avoid(len(times) - 1, boxes.pop().result())


def retrace(footage: Thinned, size: tuple[int, int], follower: Follower, cuts: list[int]) -> None:
    """Follows backwards those who were in view long before they were noticed. Usually nobody was, and this is free."""
    times = footage.clock.frame_times
    late = [
        tracklet
        for tracklet in follower.tracklets
        if tracklet.goes_further_back
        and times[tracklet.stop - 1] - times[tracklet.start] >= _WORTH_RETRACING_S
        and is_credible(tracklet)
    ]
    spans = [range(max(0, t.start - _MOST_RETRACED, *(cut for cut in cuts if cut <= t.start)), t.start) for t in late]
    for number, pictures in _revisited(footage, size, spans):
        follower.trace_back(late[number], reversed(pictures))


def search_gaps(
    footage: Thinned,
    size: tuple[int, int],
    detector: BlazePose,
    people: list[Person],
    tracklets: list[Tracklet],
    cuts: list[int],
) -> None:
    """Gives people their `glimpses`, the most prominent first. `tracklets` is everything that was followed."""
    times = footage.clock.frame_times
    gaps = [gap for person in people for gap in find_gaps(person, times, cuts, size)]
    gaps = gaps[: _FREE_GAPS + int(times[-1] / _ONE_MORE_GAP_EVERY_S)]
    for number, pictures in _revisited(footage, size, [gap.frames for gap in gaps]):
        search = GapSearch(gaps[number], pictures, times, detector, tracklets)
        gaps[number].person.glimpses |= search.sightings()


def _revisited(footage: Thinned, size: tuple[int, int], spans: Sequence[range]) -> Iterator[tuple[int, Pictures]]:
    """The number of each span that has frames, with their pictures, in one pass."""
    frames = sorted({frame for span in spans for frame in span})
    if not frames:
        return
    stops = np.array([span.stop if span else -1 for span in spans])
    held: deque[np.ndarray] = deque(maxlen=max(map(len, spans)))
    with _sharing_the_cores():
        for frame, image in zip(frames, footage.images(size, frames), strict=False):
            held.append(Pictures.packed(image))
            for number in np.flatnonzero(stops == frame + 1).tolist():
                yield number, Pictures(list(held)[-len(spans[number]) :])


@contextmanager
def _decoded_ahead(
    footage: Thinned, size: tuple[int, int], on_frame: FrameListener | None
) -> Iterator[Iterator[np.ndarray]]:
    """The images, made a few ahead on a thread of their own. `on_frame` sees every row's, on the caller's thread."""
    clock = footage.whole.clock
    rows_of_frame = np.bincount(clock.nearest_frames, minlength=len(clock.frame_times))
    is_kept = np.isin(np.arange(len(rows_of_frame)), footage.frames)
    frames = footage.frames.tolist() if on_frame is None else range(len(is_kept))
    images = footage.whole.images(size, frames)
    with ThreadPoolExecutor(1) as decoding:

        def taken() -> Iterator[np.ndarray]:
            coming = deque(decoding.submit(next, images, None) for _ in range(_DECODED_AHEAD))
            for frame in frames:
                image = coming.popleft().result()
                assert image is not None
                coming.append(decoding.submit(next, images, None))
                if is_kept[frame]:
                    yield image
                if on_frame is not None:
                    for _ in range(rows_of_frame[frame]):
                        on_frame(image, clock.fps)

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
