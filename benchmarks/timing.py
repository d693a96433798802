"""Time several pieces of work side by side."""

import math
import time
from collections.abc import Callable


def least_seconds(
    *works: Callable[[], object], rounds: int = 7, clock: Callable[[], float] = time.process_time
) -> list[float]:
    """The best time of each, after a warm-up. They take turns, so that a busy spell slows all of them.

    A round repeats quick work for about 10 ms. Work that takes over 50 ms gets three rounds.
    """

    def mean_seconds(work: Callable[[], object], repeats: int) -> float:
        start = clock()
        for _ in range(repeats):
            work()
        return (clock() - start) / repeats

    for work in works:
        work()
    best = [mean_seconds(work, 1) for work in works]
    for done in range(1, rounds):
        for index, work in enumerate(works):
            if best[index] < 0.05 or done < 3:
                best[index] = min(best[index], mean_seconds(work, math.ceil(0.01 / max(best[index], 1e-5))))
    return best
