"""What `dnd run` costs beside its detector, how that grows with length, how soon it refuses, and how `dnd live` lags.

The peer is a bare loop: decode each frame, and run BlazePose on one person. The parts `whole` and `live` go by the wall
clock, so they need a quiet machine. The others count CPU time.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import argparse
import http.client
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from urllib.parse import urlsplit

import av
import cv2
import numpy as np
import torch
from PIL import Image

import dnd
from dnd.jobs import execute
from dnd.jobs.plan import Job
from dnd.options import Options
from dnd.video.blazepose import FINDER_PX, BlazePose, Crop, Pyramid
from dnd.video.h264 import H264Writer
from dnd_data import procedural
from dnd_data.body import load_body, pose_joints
from dnd_data.limits import MAX_SECONDS, MAX_UNPACKED_BYTES
from dnd_data.names import LIMB_JOINTS, LIMB_NAMES
from dnd_data.render import Lens, render_frames
from dnd_data.simulate.cameras import look_at

FPS, SECONDS = 30, 6
LONG_VIDEO_FPS = 10
USERS_ENVIRONMENT = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
TURN_FRAMES = 20
OUTPUTS = ("motion", "report")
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
    """`source` is one that `Scene` wrote."""
    with av.open(path, "w") as output:
        for turn in range(round(minutes * 60 / (2 * SECONDS))):
            with av.open(source) as original:
                stream = original.streams.video[0]
                copy = output.streams.video[0] if turn else output.add_stream_from_template(stream)
                shift = round(turn * 2 * SECONDS / stream.time_base)
                for packet in original.demux(stream):
                    if packet.size:
                        packet.pts, packet.dts, packet.stream = packet.pts + shift, packet.dts + shift, copy
                        output.mux(packet)
    return path


def bare_loop(video: Path, detector: BlazePose) -> Iterator[tuple[float, float]]:
    """Each frame's seconds of decoding and of detection."""
    crop, start = None, time.process_time()
    with av.open(video) as container:
        for frame in container.decode(video=0):
            pixels = frame.to_ndarray(format="rgb24")
            image = Pyramid(cv2.rotate(pixels, TURNS[frame.rotation % 360]) if frame.rotation else pixels)
            decoded = time.process_time()
            if crop is None:
                view = Crop(image.width / 2, image.height / 2, max(image.width, image.height))
                crop = next(iter(detector.find(image.cut(view, FINDER_PX), view)), None)
            sighting = crop and detector.read(image.cut(crop), crop)
            crop = sighting and sighting.crop
            yield decoded - start, time.process_time() - decoded
            start = time.process_time()


def race(video: Path, folder: Path) -> np.ndarray:
    """Milliseconds a frame: the peer's decoding and detection; `dnd run` up to its last detection, and after it.

    The two take turns, a few frames at a time, so that a machine whose speed drifts treats them alike.
    """
    peer, peer_times, marks, paused = bare_loop(video, BlazePose()), [], [], 0.0

    def on_line(_: str) -> None:
        nonlocal paused
        now = time.process_time()
        marks.append(now - paused)
        if len(marks) % TURN_FRAMES == TURN_FRAMES // 2:
            peer_times.extend(islice(peer, TURN_FRAMES))
            paused += time.process_time() - now

    execute.ANNOUNCE_EVERY_S = 0  # Every frame then has a line, and so has the start of the estimate.
    start = time.process_time()
    outcome = execute.execute(Job(source=video, folder=folder, options=Options(), outputs=OUTPUTS), on_line)
    end = time.process_time() - paused
    if outcome.error:
        sys.exit(outcome.error)
    peer_times.extend(peer)
    return 1000 * np.array([*np.sum(peer_times, axis=0), marks[-2] - start, end - marks[-2]]) / len(peer_times)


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


def beside_the_detector(video: Path, folder: Path, rounds: int) -> None:
    brief = Scene(FPS).write_keypoints(folder / "brief.npz", minutes=0.05)
    warm_up = Job(source=brief, folder=folder / "warm", options=Options(), outputs=OUTPUTS)
    execute.execute(warm_up, lambda _: None)  # Imports, weights and compiled kernels are start-up.
    print(f"{video.name}, in ms a frame:\n  peer: decoding  detection   dnd run: to the last detection  after it")
    times = []
    for _ in range(rounds):
        times.append(race(video, folder / "result"))
        print("{:16.1f}{:11.1f}{:33.1f}{:10.1f}".format(*times[-1]), flush=True)
    decoding, detecting, watching, after = np.transpose(times)
    show("after the detector / detection, median", np.median(after / detecting))
    show("whole run / decoding and detection, median", np.median((watching + after) / (decoding + detecting)))


def wall_seconds(*arguments: object) -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], env=USERS_ENVIRONMENT, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def bare_seconds(video: Path) -> float:
    """The loop alone, with none of its own start-up."""
    loop, start = bare_loop(video, BlazePose()), time.perf_counter()
    for _ in loop:
        pass
    return time.perf_counter() - start


def whole_commands(video: Path, markers: Path | None, folder: Path, rounds: int) -> None:
    if markers is None:
        brief = dnd.run(Scene(100).write_keypoints(folder / "brief.npz", minutes=1.5 / 60))
        brief.save(folder / "motion.npz")
        wall_seconds("-m", "dnd", "export", folder, "opensim")
        markers = folder / "markers.trc"
    run = ("-m", "dnd", "run", "--out", folder / "result")
    wall_seconds(*run, markers)  # Fills the caches of bytecode and kernels.
    print(f"Whole commands, in seconds:\n  bare loop  {video.name}  import torch  {markers.name}")
    times = []
    for _ in range(rounds):
        peers = bare_seconds(video), wall_seconds("-c", "import torch")
        times.append((peers[0], wall_seconds(*run, video), peers[1], wall_seconds(*run, markers)))
        print("{:11.2f}{:14.2f}{:14.2f}{:14.2f}".format(*times[-1]), flush=True)
    bare, filmed, importing, marked = np.transpose(times)
    show("the video / the bare loop, median", np.median(filmed / bare))
    show("the markers / importing torch, median", np.median(marked / importing))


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


def main() -> None:
    parts = ("detector", "whole", "length", "refusals")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--video", type=Path, help="time this video, of one person, instead of a rendered one")
    parser.add_argument(
        "--parts", nargs="+", choices=(*parts, "long-video", "live"), default=parts, help="default: %(default)s"
    )
    parser.add_argument("--markers", type=Path, help="time this short marker file instead of a generated one")
    parser.add_argument("--minutes", type=float, default=5, help="how long the rendered video plays live")
    parser.add_argument("--rounds", type=int, default=3, help="how often to time the video")
    arguments = parser.parse_args()
    cv2.setNumThreads(1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if {"detector", "whole", "live"} & set(arguments.parts):
            video = arguments.video or Scene(FPS).write_video(folder / "rendered.mp4")
        if "detector" in arguments.parts:
            beside_the_detector(video, folder, arguments.rounds)
        if "whole" in arguments.parts:
            whole_commands(video, arguments.markers, folder, arguments.rounds)
        if "live" in arguments.parts:
            live(arguments.video or repeat_video(video, folder / "played.mp4", arguments.minutes), folder)
        if "length" in arguments.parts:
            growth("Keypoints at 30 Hz", *(Scene(FPS).write_keypoints(folder / f"{n}.npz", n) for n in (1, 10)))
        if "long-video" in arguments.parts:
            loop = Scene(LONG_VIDEO_FPS).write_video(folder / "loop.mp4")
            growth("Video at 10 Hz", *(repeat_video(loop, folder / f"{n}.mp4", n) for n in (1, 10)))
        if "refusals" in arguments.parts:
            refusals(folder)


if __name__ == "__main__":
    main()
