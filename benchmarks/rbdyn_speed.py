"""rbdyn beside its peers, in one run. Prints Markdown tables of CPU time on one thread, unless one says otherwise."""

import argparse
import inspect
import itertools
import time
from collections.abc import Iterator, Sequence
from functools import partial

import torch
from rbdyn_peers import (
    FORWARD,
    GRADIENT,
    INERTIA,
    INVERSE,
    JACOBIANS,
    JACREV,
    WORKS,
    Quadruped,
    Subject,
    Work,
    chain,
    ours,
    transformed,
    update,
)
from timing import least_seconds

import rbdyn

DTYPES = (torch.float32, torch.float64)
PINOCCHIO = {
    INVERSE: ("rneaInParallel", 20),
    FORWARD: ("abaInParallel", 20),
    GRADIENT: ("computeRNEADerivatives", 20),
    INERTIA: ("crba", 2),
}
_COMPARISON = ["Work", "Model", "Peer", "Peer (µs)", "float32 (µs)", "Ratio", "Target", "float64 (µs)", "Ratio"]
Table = Iterator[Sequence[str]]


def against_pinocchio(subjects: Sequence[Subject]) -> Table:
    """Batch 1024, per sample. Pinocchio runs in float64."""
    yield _COMPARISON
    for work, (peer, target) in PINOCCHIO.items():
        for subject in subjects:
            times = least_seconds(subject.pinocchio(work, 1024), *(ours(subject.model, work, 1024, x) for x in DTYPES))
            yield [work, subject.name, f"`{peer}`", *_compared([x / 1024 for x in times], target)]


def whole_jacobians(subjects: Sequence[Subject]) -> Table:
    """The three Jacobians of forward dynamics at batch 256, per sample. The difference is in float64, over the
    Jacobian's largest entry."""
    yield [*_COMPARISON, "Difference"]
    for subject in subjects:
        theirs, difference = subject.whole_jacobians(256)
        for work, target, last in ((JACOBIANS, 2, f"{difference:.0e}"), (JACREV, None, "")):
            times = least_seconds(theirs, *(ours(subject.model, work, 256, x) for x in DTYPES))
            yield [work, subject.name, "`computeABADerivatives`", *_compared([x / 256 for x in times], target), last]


def transforms(subjects: Sequence[Subject]) -> Table:
    """The cost over the plain call's, in float32. `torch.compile` has `fullgraph=True`. The floor is PyTorch's own
    share: the plain call, and then `vmap` of a function that does nothing."""
    yield ["Work", "Model", "Batch", "Plain (µs)", "`vmap`", "`torch.compile`", "Floor of `vmap`", "Target"]
    for work, subject, (batch, most) in itertools.product((INVERSE, FORWARD), subjects, [(256, 3), (1024, 1.5)]):
        plain, *others = least_seconds(*transformed(subject.model, work, batch))
        verdict = f"{most:g}×" + ("" if max(others[:2]) <= most * plain else ", missed")
        yield [work, subject.name, str(batch), _micro(plain), *(f"{x / plain:.2f}×" for x in others), verdict]


def against_mujoco(_: Sequence[Subject]) -> Table:
    """`step` at batch 1024, per sample: 128 steps of eight robots, at rest or after a sideways kick to 0.5 m/s. The
    residual is the solver's largest, in float32 [m/s]."""
    yield [*_COMPARISON, "Residual"]
    headings = torch.arange(8, dtype=torch.float64) * torch.pi / 4
    for name in ("quadruped", "ant"):
        robot = Quadruped(name)
        for label, speed in (("Standing", 0.0), ("Kicked", 0.5)):
            kicks = headings.new_zeros(8, robot.model.nv)
            kicks[:, 0], kicks[:, 1] = speed * headings.cos(), speed * headings.sin()
            works = [robot.ours(kicks, 128, x) for x in DTYPES]
            compared = _compared([x / 1024 for x in least_seconds(robot.mujoco(kicks, 128), *works)], 5)
            yield [label, name, "`mj_step`", *compared, f"{works[0]().residual.max():.0e}"]


def against_adam(subjects: Sequence[Subject]) -> Table:
    """Batch 1, per call. adam-robotics runs in float32, on PyTorch."""
    yield _COMPARISON
    for work in WORKS:
        for subject in subjects:
            times = least_seconds(subject.adam(work), *(ours(subject.model, work, 1, x) for x in DTYPES))
            yield [work, subject.name, "adam", *_compared(times, 100)]


def against_cvxpylayers(subjects: Sequence[Subject]) -> Table:
    """Batch 32, per call, with the largest difference between the answers in float32 and in float64."""
    yield [*_COMPARISON, "Difference, float32", "Difference, float64"]
    for subject in subjects:
        works = [update(subject.model, "cvxpylayers", 32, torch.float64)]
        works += [update(subject.model, "fast", 32, x) for x in DTYPES]
        theirs, *answers = (work() for work in works)
        differences = [f"{(x - theirs).abs().max():.0e}" for x in answers]
        compared = _compared(least_seconds(*works), 100)
        yield ["Constrained update with its gradient", subject.name, "cvxpylayers", *compared, *differences]


def threads(subjects: Sequence[Subject]) -> Table:
    """Two threads against one, batch 4096, by the wall clock. Needs two idle cores."""

    def on(count: int, work: Work) -> Work:
        def counted() -> None:
            if torch.get_num_threads() != count:
                torch.set_num_threads(count)
            work()

        return counted

    def gains(works: Sequence[Work]) -> list[float]:
        times = least_seconds(*(on(count, x) for x in works for count in (1, 2)), clock=time.perf_counter)
        return [one / two for one, two in zip(times[::2], times[1::2], strict=True)]

    yield ["Work", "Model", "float32", "Target", "float64"]
    for work in WORKS:
        for subject in subjects:
            single, double = gains([ours(subject.model, work, 4096, x) for x in DTYPES])
            yield [work, subject.name, f"{single:.2f}×", _verdict(single, 1.6), f"{double:.2f}×"]
    # Two hyperthreads share one core's vector units. This row shows what the machine can give.
    single, double = gains([partial(torch.mm, *torch.randn(2, 512, 512, dtype=x)) for x in DTYPES])
    yield ["For comparison, `torch.mm`", "512 × 512", f"{single:.2f}×", "", f"{double:.2f}×"]
    torch.set_num_threads(1)


def batch_sizes(subjects: Sequence[Subject]) -> Table:
    """Microseconds per sample by batch size, float32."""
    sizes = (1, 32, 1024, 10_240)
    yield ["Work", "Model", *map(str, sizes), "Last over previous"]
    for work in WORKS:
        for subject in subjects:
            times = least_seconds(*(ours(subject.model, work, size, torch.float32) for size in sizes))
            each = [seconds / size for seconds, size in zip(times, sizes, strict=True)]
            yield [work, subject.name, *map(_micro, each), f"{each[-1] / each[-2]:.2f}"]


def joint_counts(_: Sequence[Subject]) -> Table:
    """Nanoseconds per sample and joint, by the number of hinges in a chain, in float32. The kernels run at batch
    1024, and plain PyTorch at 64."""
    counts = (8, 16, 32, 64, 128, 256)
    yield ["Work", *map(str, counts)]
    for (label, batch), work in itertools.product([("kernels", 1024), ("plain PyTorch", 64)], (INVERSE, FORWARD)):
        with rbdyn.use_reference(label != "kernels"):
            times = least_seconds(*(ours(chain(count), work, batch, torch.float32) for count in counts))
        each = (1e9 * seconds / batch / count for seconds, count in zip(times, counts, strict=True))
        yield [f"{work}, {label}", *map(_rounded, each)]


def _compared(seconds: Sequence[float], target: float | None) -> list[str]:
    peer, single, double = seconds
    beside = [_micro(double), f"{_rounded(peer / double)}×"]
    return [_micro(peer), _micro(single), f"{_rounded(peer / single)}×", _verdict(peer / single, target), *beside]


def _verdict(ratio: float, target: float | None) -> str:
    return "" if target is None else f"{target:g}×" + ("" if ratio >= target else ", missed")


def _micro(seconds: float) -> str:
    return _rounded(1e6 * seconds)


def _rounded(number: float) -> str:
    return f"{float(f'{number:.3g}'):,.10g}"


TABLES = {
    "pinocchio": against_pinocchio,
    "jacobians": whole_jacobians,
    "transforms": transforms,
    "mujoco": against_mujoco,
    "adam": against_adam,
    "cvxpylayers": against_cvxpylayers,
    "threads": threads,
    "batch": batch_sizes,
    "joints": joint_counts,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=list(TABLES))
    parser.add_argument("--models", nargs="+", choices=["human", "G1"], default=["human", "G1"])
    options = parser.parse_args()
    torch.set_num_threads(1)
    subjects = [Subject(name) for name in options.models]
    for name in options.tables:
        print(f"\n{inspect.getdoc(TABLES[name])}\n")
        for index, cells in enumerate(TABLES[name](subjects)):
            print(f"| {' | '.join(cells)} |" + ("" if index else "\n" + "|---" * len(cells) + "|"), flush=True)


if __name__ == "__main__":
    main()
