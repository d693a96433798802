"""The online mode: keypoints go in frame by frame, and motion and forces come out window by window."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import numpy as np
import roma
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dnd.estimate.assemble import assemble
from dnd.estimate.clock import Rows, rows_of
from dnd.estimate.reliability import judged
from dnd.estimate.run import inference_model
from dnd.estimate.shape import measure_shape
from dnd.estimate.stretches import find_stretches, prepare
from dnd.estimate.world import moved
from dnd_data.body import load_body
from dnd_data.motion import Motion
from dnd_data.names import KEYPOINT_NAMES, LIMB_NAMES
from dnd_data.records import KeypointTrack
from dnd_models.networks.rotations import about_vertical, heading
from dnd_models.rollout.simulator import Simulator, State

WINDOW = 16
LOOK_AHEAD = 16
HISTORY = 80
RATE_TOLERANCE = 0.2
NEAREST_HIPS_M = 0.3


class Stream:
    """Estimates one person as they are filmed, 16 frames at a time, in constant memory.

    A window comes out once the 16 frames after it are in, so a frame waits for 16 to 31 more. The simulated state
    carries over, and the windows, laid end to end, obey Newton's law as one file does.

    Args:
        keypoint_names: the rows of what `push` is given, named as in an input `.npz`. Unknown names are ignored.
        fps: the rate of the frames, which must be within a fifth of the model's 30.
        mass: in kilograms.
        camera_is_still: the camera neither turns nor travels.
        checkpoint: weights to use instead of the shipped ones.
    """

    def __init__(
        self,
        keypoint_names: Sequence[str],
        *,
        fps: float = 30.0,
        mass: float | None = None,
        camera_is_still: bool = False,
        checkpoint: str | PathLike[str] | None = None,
    ) -> None:
        self._model, self._body, self._names = inference_model(checkpoint), load_body(), list(keypoint_names)
        if missing := [name for name in LIMB_NAMES if name not in self._names]:
            raise ValueError(f"keypoint_names lacks {', '.join(missing)}. All twelve limb joints are needed.")
        if not abs(fps / self._model.fps - 1) <= RATE_TOLERANCE:
            raise ValueError(f"fps is {fps:g}. Drop or interpolate frames to come near {self._model.fps:g}.")
        if mass is not None and not 0 < mass < np.inf:
            raise ValueError(f"mass is {mass:g}. Give a positive number of kilograms.")
        if self._model.network.lifter is None or self._model.direct is not None:
            raise ValueError(f"{checkpoint} has no lifter or no rollout, and a stream needs both.")
        self._fps, self._mass, self._still = fps, mass, camera_is_still
        self._frames: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=HISTORY + WINDOW + LOOK_AHEAD)
        self._pushed = self._done = 0
        self._betas: Tensor | None = None
        self._last: Rows | None = None  # The last window, and the frame after it.
        self._carried: tuple[State, Tensor] | None = None  # The state in that frame, and its offset from the plan.

    def push(self, keypoints: ArrayLike, camera_rotation: ArrayLike | None = None) -> Motion | None:
        """Add a frame. Every 16th call gives a window, unless the person was absent for part of it.

        Args:
            keypoints: (K, 3), in metres in the camera frame, distance included. NaN where missing.
            camera_rotation: (3, 3), from the camera to any fixed frame, if known.
        """
        given = np.asarray(keypoints, dtype=float)
        rotation = np.full((3, 3), np.nan) if camera_rotation is None else np.array(camera_rotation, dtype=float)
        if given.shape != (len(self._names), 3) or rotation.shape != (3, 3):
            raise ValueError(f"Got shapes {given.shape} and {rotation.shape}, not ({len(self._names)}, 3) and (3, 3).")
        rows = dict(zip(self._names, given, strict=True))
        points = np.stack([rows.get(name, np.full(3, np.nan)) for name in KEYPOINT_NAMES])
        if points[:2, 2].mean() < NEAREST_HIPS_M:
            raise ValueError("The hips are not in front of the camera. Give absolute keypoints, not hip-centred ones.")
        self._frames.append((points, rotation))
        self._pushed += 1
        return self._emit(WINDOW) if self._pushed - self._done >= WINDOW + LOOK_AHEAD else None

    def finish(self) -> Motion | None:
        """The frames that are still waiting. Frames pushed after this start a new stretch."""
        motion = self._emit(self._pushed - self._done) if self._pushed > self._done else None
        self._frames.clear()
        self._carried = None
        return motion

    @torch.inference_mode()
    def _emit(self, count: int) -> Motion | None:
        points, rotation = (np.stack(column) for column in zip(*self._frames, strict=True))
        track = KeypointTrack(
            source="stream", fps=self._fps, points=points, camera_rotation=rotation, camera_is_still=self._still
        )
        first, start = self._done, len(track) - (self._pushed - self._done)
        self._done += count
        stop = min(start + count, len(track) - 1)
        span = next((span for span in find_stretches(track) if span.start <= start and stop < span.stop), None)
        if span is None:
            self._carried = None
            return None
        before = self._last if self._carried is not None else None
        rows = self._last = self._advance(track, span, start - span.start, stop - span.start)
        if before is not None:  # Torques come from central differences, which need the frame before.
            rows = Rows(**{key: np.concatenate([x[-2:-1], getattr(rows, key)]) for key, x in vars(before).items()})
        assert self._betas is not None
        extra, lead = self._model.method.extra_contacts, int(before is not None)
        motion = assemble([(slice(0, count), rows)], count, self._fps, self._body, self._betas, self._mass, extra, lead)
        motion = replace(motion, time=motion.time + first / self._fps)
        return judged(motion, replace(track, points=points[start : start + count]), np.zeros(count))

    def _advance(self, track: KeypointTrack, span: slice, start: int, stop: int) -> Rows:
        """Plan over all that is buffered, and simulate from `start` to `stop`, both included."""
        stretch = prepare(track, span, self._fps)
        if self._betas is None:
            assert self._model.network.lifter is not None
            self._betas = measure_shape([stretch], self._model.network.lifter, self._body)
        plan = self._model.network(stretch.given, stretch.camera, self._body, self._fps, betas=self._betas[None])
        simulator = Simulator(plan, self._model.method, sample=False)
        state, camera = simulator.planned_state(start), plan.camera_rotation[0, start]

        # Each plan has a world of its own, which meets ours at the camera's heading and the planned centre of mass.
        turn, here = torch.eye(3).to(camera), torch.zeros(3).to(camera)
        if self._last is not None:
            last_camera, here = (torch.tensor(x[-1]) for x in (self._last.camera_rotation, self._last.com))
            turn = about_vertical(heading(last_camera @ camera.T))
        if self._carried is not None:
            here = here - self._carried[1]
        shift = (here - turn @ state.com[0]) * here.new_tensor([1.0, 1.0, 0.0])
        if self._carried is not None:
            state = _moved_state(self._carried[0], turn.T, -turn.T @ shift, camera.T @ turn.T @ last_camera)

        motion, state = simulator.run(state, start, stop)
        off_plan = turn @ (state.com - plan.path.com[:, stop])[0]
        self._carried = _moved_state(state, turn, shift, torch.eye(3).to(turn)), off_plan
        return moved(rows_of(plan, motion, start), turn.numpy(), shift.numpy())


def _moved_state(state: State, turn: Tensor, shift: Tensor, camera_turn: Tensor) -> State:
    """The same state in a turned and shifted world, and in turned camera axes."""
    root = roma.quat_product(roma.rotmat_to_unitquat(camera_turn)[None], state.q[:, 3:7])
    q = torch.cat([state.q[:, :3], root, state.q[:, 7:]], dim=1)
    return State(q, state.v, state.com @ turn.T + shift, state.com_velocity @ turn.T, state.soles @ turn.T + shift)
