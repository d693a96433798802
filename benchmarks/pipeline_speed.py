"""What `dnd run` costs beside its peers, how that grows with length, how soon it refuses, and how `dnd live` lags.

parts:
  cost        a video's CPU time, start-up left out, beside a bare loop that decodes and detects every frame
  whole       the whole command on a video, beside that loop
  start       the whole command on a short marker file, beside `import torch`
  length      time and memory of ten minutes of keypoints, beside one minute's
  refusals    how soon input beyond the limits is refused
  long-video  as length, on video (only if named)
  live        how far `dnd live` lags the picture (only if named)

The parts whole, start and live go by the wall clock, so they need a quiet machine.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import argparse
import http.client
import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from urllib.parse import urlsplit

import av
import cv2
import numpy as np
import torch
from PIL import Image

import dnd
from dnd.jobs.execute import Observer, execute_observed
from dnd.jobs.plan import Job
from dnd.jobs.start_up import warm_up
from dnd.options import Options
from dnd.video.blazepose import FINDER_PX, BlazePose, Crop, Pyramid
from dnd.video.h264 import H264Writer
from dnd_data import procedural
from dnd_data.body import load_body, pose_joints
from dnd_data.limits import MAX_SECONDS, MAX_UNPACKED_BYTES
from dnd_data.names import LIMB_JOINTS, LIMB_NAMES
from dnd_data.records import Track
from dnd_data.render import Lens, render_frames
from dnd_data.simulate.cameras import look_at

FPS, SECONDS = 30, 6
LONG_VIDEO_FPS = 10
# With all cores, and with bytecode kept, as an installation has it.
USERS_ENVIRONMENT = {
    name: value for name, value in os.environ.items() if not name.endswith(("_NUM_THREADS", "DONTWRITEBYTECODE"))
}
OUTPUTS = ("motion", "measures", "report")
TURNS = {90: cv2.ROTATE_90_COUNTERCLOCKWISE, 180: cv2.ROTATE_180, 270: cv2.ROTATE_90_CLOCKWISE}
LENS = Lens(1024.0, 1280, 720)
# A child inherits the peak memory of a large parent, so a small process starts the command and measures it.
MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(status, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 2 ** (20 if sys.platform == "darwin" else 10))
"""


class Scene:
    """A walk and a jump, filmed by a camera that follows it."""

    def __init__(self, fps: int) -> None:
        self.fps, self.body = fps, load_body()
        track = procedural.walk_and_jump(self.body, np.zeros(10), np.random.default_rng(0), seconds=SECONDS, fps=fps)
        self.pose = tuple(map(torch.tensor, (track.betas, track.rotations, track.pelvis)))
        aim = track.pelvis * [1, 0, 0] + [0, 0, 0.95]
        self.position = aim * [0.5, 0, 0] + [2.0, -3.6, 1.4]
        self.rotation = look_at(self.position, aim)

    def write_video(self, path: Path) -> Path:
        """Forwards, then backwards, so that copies of it join up."""
        camera = (self.rotation, self.position, LENS)
        images = list(render_frames(self.body, *self.pose, *camera, np.random.default_rng(1), room_detail=0.5))
        with H264Writer(path, self.fps, LENS[1:], LENS.width, {"preset": "superfast", "crf": "21"}) as writer:
            for image in images + images[::-1]:
                writer.add(image)
        return path

    def write_keypoints(self, path: Path, minutes: float) -> Path:
        joints = pose_joints(self.body.rest_joints(self.pose[0]), *self.pose[1:])[1].numpy()[:, LIMB_JOINTS]
        seen = (joints - self.position[:, None]) @ self.rotation
        points = np.resize(np.concatenate([seen, seen[::-1]]), (round(minutes * 60 * self.fps), *seen.shape[1:]))
        points += np.random.default_rng(2).normal(0, 0.01, points.shape)
        np.savez(path, fps=self.fps, keypoints=points, keypoint_names=LIMB_NAMES)
        return path


def repeat_video(source: Path, path: Path, minutes: float) -> Path:
    """As many whole copies as fill the time."""
    with av.open(source) as original:
        length, tick_s = original.streams.video[0].duration, original.streams.video[0].time_base
    with av.open(path, "w") as output:
        for turn in range(math.ceil(minutes * 60 / (length * tick_s))):
            with av.open(source) as original:
                stream = original.streams.video[0]
                copy = output.streams.video[0] if turn else output.add_stream_from_template(stream)
                for packet in original.demux(stream):
                    if packet.size:
                        packet.pts, packet.dts = packet.pts + turn * length, packet.dts + turn * length
                        packet.stream = copy
                        output.mux(packet)
    return path


def bare_loop(video: Path, detector: BlazePose) -> int:
    """Decodes every frame, and runs the detector on one person in it. Returns the number of frames."""
    crop, frames = None, 0
    with av.open(video) as container:
        for frame in container.decode(video=0):
            pixels = frame.to_ndarray(format="rgb24")
            image = Pyramid(cv2.rotate(pixels, TURNS[frame.rotation % 360]) if frame.rotation else pixels)
            if crop is None:
                view = Crop(image.width / 2, image.height / 2, max(image.width, image.height))
                crop = next(iter(detector.find(image.cut(view, FINDER_PX), view)), None)
            sighting = crop and detector.read(image.cut(crop), crop)
            crop = sighting and sighting.crop
            frames += 1
    return frames


class Stopwatch(Observer):
    """Notes the CPU time, of all threads, at which the video has been read."""

    shows_bars, read_at = False, np.nan

    def found(self, job: Job, tracks: list[Track]) -> Job:
        self.read_at = time.process_time()
        return job


def cpu_times(video: Path, folder: Path) -> np.ndarray:
    """Milliseconds a frame: of the bare loop; of `dnd run` until it has read the video, and after that."""
    detector, watch, start = BlazePose(), Stopwatch(), time.process_time()
    frames, between = bare_loop(video, detector), time.process_time()
    outcome = execute_observed(Job(source=video, folder=folder, options=Options(), outputs=OUTPUTS), watch)
    if outcome.error:
        sys.exit(outcome.error)
    return 1000 * np.diff([start, between, watch.read_at, time.process_time()]) / frames


def command_cost(source: Path, *flags: str, status: int = 0) -> tuple[float, float]:
    """Seconds and peak MiB of `dnd run` in a process of its own."""
    command = [sys.executable, "-m", "dnd", "run", str(source), "--out", str(source.parent / "result"), *flags]
    answer = subprocess.run([sys.executable, "-c", MEASURE, *command], capture_output=True, text=True, check=True)
    exit_status, seconds, mebibytes = map(float, answer.stdout.split())
    if exit_status != status or (status and "limit" not in answer.stderr):
        sys.exit(f"{source.name} ended with status {exit_status:.0f}: {answer.stderr}")
    return seconds, mebibytes


def show(label: str, figure: float) -> None:
    print(f"  {label:<52}{figure:6.2f}", flush=True)


def cost(video: Path, folder: Path, rounds: int) -> None:
    warm_up(Options())  # Imports, weights and compiled kernels are start-up.
    print(f"{video.name}, in ms of CPU time a frame:\n  bare loop   dnd run: reading the video   after it")
    times = []
    for _ in range(rounds):
        times.append(cpu_times(video, folder / "result"))
        print("{:11.1f}{:29.1f}{:11.1f}".format(*times[-1]), flush=True)
    bare, reading, after = np.transpose(times)
    show("all after the reading / the bare loop, median", np.median(after / bare))
    show("the whole run / the bare loop, median", np.median((reading + after) / bare))


def wall_seconds(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], env=USERS_ENVIRONMENT, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def bare_seconds(video: Path) -> float:
    """The loop alone, with none of its own start-up."""
    detector, start = BlazePose(), time.perf_counter()
    bare_loop(video, detector)
    return time.perf_counter() - start


def run_seconds(source: Path, folder: Path) -> float:
    return wall_seconds("-m", "dnd", "run", source, "--out", folder / "result")


def write_markers(folder: Path) -> Path:
    """1.5 s at 100 Hz."""
    dnd.run(Scene(100).write_keypoints(folder / "brief.npz", minutes=1.5 / 60)).save(folder / "motion.npz")
    wall_seconds("-m", "dnd", "export", folder, "opensim")
    return folder / "markers.trc"


def beside_a_peer(source: Path, folder: Path, name: str, peer_seconds: Callable[[], float], rounds: int) -> None:
    run_seconds(source, folder)  # Fills the caches of bytecode and kernels, as a user's first run does.
    print(f"{source.name}, in seconds by the wall clock:\n{name:>16}{'dnd run':>12}")
    times = []
    for _ in range(rounds):
        times.append((peer_seconds(), run_seconds(source, folder)))
        print("{:16.2f}{:12.2f}".format(*times[-1]), flush=True)
    show(f"the whole command / {name}, median", np.median([ours / peer for peer, ours in times]))


def live_lags(video: Path, folder: Path) -> np.ndarray:
    """(N, 2): each row's time in the video, and how long after its picture was due a page had it."""
    command = [sys.executable, "-m", "dnd", "live", video, "--out", folder / "live", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, env=USERS_ENVIRONMENT, stdout=subprocess.PIPE, text=True) as process:
        address = urlsplit(process.stdout.readline().split()[-1])
        server, rows, start = http.client.HTTPConnection(address.netloc), [], np.inf
        try:
            while True:
                server.request("GET", f"{address.path}live/own/news?after={rows[-1][0] if rows else -1}")
                news, now = json.load(server.getresponse()), time.perf_counter()
                start = min(start, now - news["time"]) if news["time"] else start
                rows += [(row["time"], now) for row in news["rows"]]
                time.sleep(0.05)
        except (OSError, http.client.HTTPException):
            process.terminate()  # The video is over, and the saved result is not what is measured here.
    if not rows:
        sys.exit(f"{video.name} gave no live result: nobody is in it, or this machine is too busy to keep up.")
    shown, arrived = np.transpose(rows)
    return np.column_stack([shown, arrived - start - shown])


def live(video: Path, folder: Path) -> None:
    shown, lag = live_lags(video, folder).T
    print(f"Live, on {shown[-1]:.0f} s of {video.name}:")
    for label, rows in {
        "first 10 s": shown < 10,
        "last 10 s": shown > shown[-1] - 10,
        "throughout": shown >= 0,
    }.items():
        show(f"lag in seconds, {label}, mean", lag[rows].mean())
        show(f"lag in seconds, {label}, most", lag[rows].max())
    show("share of the time with a result", len(shown) / (30 * shown[-1] + 1))


def growth(kind: str, one_minute: Path, ten_minutes: Path) -> None:
    (short_s, short_mib), (long_s, long_mib) = command_cost(one_minute), command_cost(ten_minutes)
    print(
        f"{kind}, whole command: 1 min {short_s:.1f} s, {short_mib:.0f} MiB; 10 min {long_s:.1f} s, {long_mib:.0f} MiB"
    )
    show("time of ten minutes / one", long_s / short_s)
    show("memory of ten minutes / one", long_mib / short_mib)


def refusals(folder: Path) -> None:
    Scene(10).write_keypoints(folder / "long.npz", minutes=2 * MAX_SECONDS // 60)
    (folder / "images").mkdir()
    for name in ("0.png", "1.png"):
        Image.new("1", (9000, 9000)).save(folder / "images" / name)
    with (folder / "large.csv").open("w") as file:
        header = ",".join(f"{name}_{axis}" for name in LIMB_NAMES for axis in "xyz")
        np.savetxt(file, np.ones((1000, 3 * len(LIMB_NAMES))), delimiter=",", header=header, comments="")
        file.truncate(2 * MAX_UNPACKED_BYTES)
    print("Refused, start-up included:")
    for label, name in {"too long": "long.npz", "too many pixels": "images", "too large": "large.csv"}.items():
        seconds, mebibytes = command_cost(folder / name, "--fps", "10", status=1)
        print(f"  {label:<52}{seconds:6.1f} s, {mebibytes:.0f} MiB", flush=True)


def measure(arguments: argparse.Namespace, folder: Path) -> None:
    rendered = cache(lambda: Scene(FPS).write_video(folder / "rendered.mp4"))
    rounds = arguments.rounds
    for part in arguments.parts:
        match part:
            case "cost":
                cost(arguments.video or rendered(), folder, rounds)
            case "whole":
                video = arguments.video or rendered()
                beside_a_peer(video, folder, "the bare loop", partial(bare_seconds, video), rounds)
            case "start":
                markers = arguments.markers or write_markers(folder)
                beside_a_peer(markers, folder, "import torch", partial(wall_seconds, "-c", "import torch"), rounds)
            case "length":
                growth("Keypoints at 30 Hz", *(Scene(FPS).write_keypoints(folder / f"{n}.npz", n) for n in (1, 10)))
            case "refusals":
                refusals(folder)
            case "long-video":
                loop = Scene(LONG_VIDEO_FPS).write_video(folder / "loop.mp4")
                growth("Video at 10 Hz", *(repeat_video(loop, folder / f"{n}.mp4", n) for n in (1, 10)))
            case "live":
                live(repeat_video(rendered(), folder / "played.mp4", arguments.minutes), folder)


def main() -> None:
    usual = ("cost", "whole", "start", "length", "refusals")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--parts", nargs="+", choices=(*usual, "long-video", "live"), default=usual, metavar="PART")
    parser.add_argument("--video", type=Path, help="for cost and whole: this video of one person, not a rendered one")
    parser.add_argument("--markers", type=Path, help="time this short marker file instead of a generated one")
    parser.add_argument("--minutes", type=float, default=5, help="how long the video plays live, over and over")
    parser.add_argument("--rounds", type=int, default=3, help="how often to time cost, whole and start")
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args(), Path(scratch))


if __name__ == "__main__":
    main()
