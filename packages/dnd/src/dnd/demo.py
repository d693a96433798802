"""Films a made-up walk and jump with a moving camera, and runs `dnd run` on the clip.

python -m dnd.demo out/demo
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from dnd import cli
from dnd.cli.printing import BAD_INPUT, SUCCESS
from dnd.video.detector_files import load_weights
from dnd.video.focal import PHONE_FOCAL_PER_LONG_SIDE
from dnd.video.h264 import H264Writer
from dnd_data.body import Body, load_body
from dnd_data.body.model import STANDARD_MASS
from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.procedural import walk_and_jump
from dnd_data.records import PoseTrack
from dnd_data.render import Lens, render_frames
from dnd_data.simulate.cameras import CameraPath, scoring_camera

FPS = 30.0
SECONDS = 6.7
LENS = Lens(PHONE_FOCAL_PER_LONG_SIDE * 800, 800, 600)
_CAMERA_SEED, _LOOKS_SEED = 22, 7  # Obliquely from the front, in clothes that show the limbs.


def film(path: Path, body: Body, track: PoseTrack, lens: Lens = LENS) -> CameraPath:
    """Writes an MP4 file of a world-frame `track`, and returns the path of the hand-held camera that filmed it."""
    camera = scoring_camera(track.pelvis[None], np.random.default_rng(_CAMERA_SEED), track.fps)
    betas, rotations, pelvis = (torch.from_numpy(x).float() for x in (track.betas, track.rotations, track.pelvis))
    looks = np.random.default_rng(_LOOKS_SEED)
    images = render_frames(body, betas, rotations, pelvis, camera.rotation[0], camera.position[0], lens, looks)
    size, quality = (lens.width, lens.height), {"crf": "18", "preset": "veryfast"}
    with atomic_write(path) as scratch, H264Writer(scratch, track.fps, size, max(size), quality) as writer:
        for image in tqdm(images, desc="Rendering", total=len(track), unit="frame", leave=False, disable=None):
            writer.add(image)
    return camera


def main(arguments: list[str] | None = None) -> int:
    """Returns the exit status."""
    parser = argparse.ArgumentParser(prog="python -m dnd.demo", description=__doc__.splitlines()[0])
    parser.add_argument("out", type=Path, help="the folder for clip.mp4 and the results")
    parser.add_argument("--detector", type=Path, help="BlazePose's models, as for `dnd run`")
    options = parser.parse_args(arguments)
    clip, body = options.out / "clip.mp4", load_body()
    track = walk_and_jump(body, np.zeros(10), np.random.default_rng(0), seconds=SECONDS, fps=FPS)
    try:
        load_weights(options.detector)  # Without a network, say so before rendering.
        print(f"Rendering a walk and a jump into {clip}", flush=True)
        film(clip, body, track)
    except (InputError, OSError) as error:
        print(f"dnd: {error}", file=sys.stderr)
        return BAD_INPUT

    height = float(body.height(torch.from_numpy(track.betas)))
    command = ["run", str(clip), "--out", str(options.out), "--mass", f"{STANDARD_MASS:g}", "--height", f"{height:.2f}"]
    command += ["--detector", str(options.detector)] if options.detector else []
    print("dnd", *command, flush=True)
    status = cli.main(command)
    if status == SUCCESS:
        travel = np.linalg.norm(track.pelvis[-1, :2] - track.pelvis[0, :2])
        print(f"For comparison, the rendered person ends {travel:.1f} m from where they began.")
    return status


if __name__ == "__main__":
    sys.exit(main())
