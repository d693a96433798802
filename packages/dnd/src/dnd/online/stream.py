"""The online mode: keypoints go in frame by frame, and motion and forces come out window by window."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from typing import NamedTuple

import numpy as np
import roma
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from dnd.cleaning import default_mass
from dnd.estimate.assemble import assemble
from dnd.estimate.bands import spreads, with_bands
from dnd.estimate.reliability import judged
from dnd.estimate.rows import Rows
from dnd.estimate.run import inference_model
from dnd.estimate.shape import measure_shape, to_stature
from dnd.estimate.stretches import find_stretches, prepare
from dnd_data.body import load_body
from dnd_data.motion import Motion
from dnd_data.names import KEYPOINT_NAMES, LIMB_NAMES
from dnd_data.records import KeypointTrack
from dnd_models.networks.rotations import about_vertical, heading
from dnd_models.planning.course import Course
from dnd_models.planning.footholds import LEAST_CAMERA_RISE_M
from dnd_models.rollout.simulator import Simulator, State

WINDOW = 16
LOOK_AHEAD = 16
HISTORY = 80
RATE_TOLERANCE = 0.2
NEAREST_HIPS_M = 0.3
FEWEST_FRAMES = 6
_SUPPORTED = 0.05  # Body weights.


class _Frame(NamedTuple):
    points: np.ndarray
    camera_rotation: np.ndarray
    rays: np.ndarray
    visibility: np.ndarray


class Stream:
    """Estimates one person as they are filmed, 16 frames at a time, in constant memory.

    A window comes out once the 16 frames after it are in, so a frame waits for 16 to 31 more. The simulated state
    carries over, and the windows, laid end to end, obey Newton's law as one file does.

    Args:
        keypoint_names: the rows of what `push` is given, named as in an input `.npz`. Unknown names are ignored.
        fps: the rate of the frames, which must be within a fifth of the model's 30.
        mass: in kilograms.
        height: in metres. It sets the scale of a detector's keypoints, those pushed with `rays`.
        camera_is_still: the camera neither turns nor travels.
        checkpoint: weights to use instead of the shipped ones.
        window, look_ahead: other numbers of frames than 16. Fewer give results sooner, and less sure.
    """

    def __init__(
        self,
        keypoint_names: Sequence[str],
        *,
        fps: float = 30.0,
        mass: float | None = None,
        height: float | None = None,
        camera_is_still: bool = False,
        checkpoint: str | PathLike[str] | None = None,
        window: int = WINDOW,
        look_ahead: int = LOOK_AHEAD,
    ) -> None:
        self._model, self._body, self._names = inference_model(checkpoint), load_body(), list(keypoint_names)
        if missing := [name for name in LIMB_NAMES if name not in self._names]:
            raise ValueError(f"keypoint_names lacks {', '.join(missing)}. All twelve limb joints are needed.")
        if not abs(fps / self._model.fps - 1) <= RATE_TOLERANCE:
            raise ValueError(f"fps is {fps:g}. Drop or interpolate frames to come near {self._model.fps:g}.")
        if mass is not None and not 0 < mass < np.inf:
            raise ValueError(f"mass is {mass:g}. Give a positive number of kilograms.")
        if min(window, look_ahead) < FEWEST_FRAMES:
            raise ValueError(
                f"window is {window} and look_ahead {look_ahead}. Give at least {FEWEST_FRAMES} frames each."
            )
        if self._model.network.lifter is None or self._model.direct is not None:
            raise ValueError(f"{checkpoint} has no lifter or no rollout, and a stream needs both.")
        self._fps, self._mass, self._height, self._still = fps, mass, height, camera_is_still
        self._window, self._look_ahead = window, look_ahead
        self._frames: deque[_Frame] = deque(maxlen=HISTORY + window + look_ahead)
        self._pushed = self._done = 0
        self._betas: Tensor | None = None
        self._last: Rows | None = None  # The last window, and the frame after it.
        self._carried: tuple[State, Tensor] | None = None  # The state in that frame, and its offset from the course.

    def push(
        self,
        keypoints: ArrayLike,
        camera_rotation: ArrayLike | None = None,
        *,
        rays: ArrayLike | None = None,
        visibility: ArrayLike | None = None,
    ) -> Motion | None:
        """Add a frame. Once in each window this gives a result, unless the person was absent for part of it.

        Args:
            keypoints: (K, 3), in metres in the camera frame, distance included. NaN where missing.
            camera_rotation: (3, 3), from the camera to any fixed frame, if known.
            rays: (K, 2), x/z and y/z of an image detector's points. With them, `keypoints` are only hints.
            visibility: (K,), that detector's probability that each point is in view.
        """
        given = np.asarray(keypoints, dtype=float)
        rotation = np.full((3, 3), np.nan) if camera_rotation is None else np.array(camera_rotation, dtype=float)
        if given.shape != (len(self._names), 3) or rotation.shape != (3, 3):
            raise ValueError(f"Got shapes {given.shape} and {rotation.shape}, not ({len(self._names)}, 3) and (3, 3).")
        points = self._in_order(given)
        if points[:2, 2].mean() < NEAREST_HIPS_M:
            raise ValueError("The hips are not in front of the camera. Give absolute keypoints, not hip-centred ones.")
        rays = self._in_order(np.full((len(given), 2), np.nan) if rays is None else rays)
        visibility = np.nan_to_num(self._in_order(np.ones(len(given)) if visibility is None else visibility))
        self._frames.append(_Frame(points, rotation, rays, visibility))
        self._pushed += 1
        return self._emit(self._window) if self._pushed - self._done >= self._window + self._look_ahead else None

    def finish(self) -> Motion | None:
        """The frames that are still waiting. Frames pushed after this start a new stretch."""
        motion = self._emit(self._pushed - self._done) if self._pushed > self._done else None
        self._frames.clear()
        self._carried = None
        return motion

    def _in_order(self, values: ArrayLike) -> np.ndarray:
        """Rows in the order of `KEYPOINT_NAMES`, NaN for those that the stream lacks."""
        rows = dict(zip(self._names, np.asarray(values, dtype=float), strict=True))
        return np.stack([rows.get(name, np.nan * rows[LIMB_NAMES[0]]) for name in KEYPOINT_NAMES])

    def _buffered(self) -> KeypointTrack:
        points, rotation, rays, visibility = (np.stack(column) for column in zip(*self._frames, strict=True))
        return KeypointTrack(
            source="stream", fps=self._fps, points=points, camera_rotation=rotation, camera_is_still=self._still,
            rays=rays if np.isfinite(rays).any() else None, visibility=visibility,
        )  # fmt: skip

    @torch.inference_mode()
    def _emit(self, count: int) -> Motion | None:
        track = self._buffered()
        first, start = self._done, len(track) - (self._pushed - self._done)
        self._done += count
        stop = min(start + count, len(track) - 1)
        span = next((span for span in find_stretches(track) if span.start <= start and stop < span.stop), None)
        if span is None:
            self._carried = None
            return None
        before = self._last if self._carried is not None else None
        rows, spread = self._advance(track, span, start - span.start, stop - span.start)
        self._last, is_supported = rows, np.abs(rows.force[:count, 4:]).sum((1, 2)) > _SUPPORTED
        if before is not None:  # Torques come from central differences, which need the frame before.
            rows = before[-2:-1].followed_by(rows)
        motion = self._stored(rows, count, lead=int(before is not None))
        motion = replace(motion, time=motion.time + first / self._fps)
        motion = motion if spread is None else with_bands(motion, spread[:count])
        shown = slice(start, start + count)
        assert track.visibility is not None
        track = replace(track, points=track.points[shown], visibility=track.visibility[shown])
        doubts = {"the seat, a hand or a knee carries load, and a stream has columns for the feet alone": is_supported}
        return judged(
            motion, track, self._last.ground[:count].min(-1), doubts if self._model.network.contacts.supports else {}
        )

    def _stored(self, rows: Rows, count: int, lead: int) -> Motion:
        """All windows have the same columns, so what the other supports carry goes into the residual."""
        assert self._betas is not None
        planned = self._model.network.contacts
        contacts = replace(planned, supports=False)
        kept = [list(planned.owners).index(name) for name in contacts.owners]
        rows = replace(rows, **{name: getattr(rows, name)[:, kept] for name in ("force", "points", "contact")})
        mass = self._mass or default_mass(self._body, self._betas, self._height)
        return assemble([(slice(0, count), rows)], count, self._fps, self._body, self._betas, mass, contacts, lead)

    def _advance(self, track: KeypointTrack, span: slice, start: int, stop: int) -> tuple[Rows, np.ndarray | None]:
        """Plan over all that is buffered, and simulate from `start` to `stop`, both included. With their spreads."""
        model = self._model
        stretch = prepare(to_stature(track, self._body, self._height), span, self._fps)
        if self._betas is None:
            assert model.network.lifter is not None
            self._betas = measure_shape([stretch], model.network.lifter, self._body)
        plan = model.network(
            stretch.given, stretch.camera, self._body, self._fps, betas=self._betas[None], ground="find"
        )
        course = model.settle(model.lay_course(plan))
        simulator = Simulator(course, model.method)
        state = simulator.planned_state(start)
        turn, shift = self._meeting(course, start)
        if self._carried is not None and self._last is not None:
            camera_turn = course.camera_rotation[0, start].T @ turn.T @ torch.tensor(self._last.camera_rotation[-1])
            state = _moved_state(self._carried[0], turn.T, -turn.T @ shift, camera_turn)

        motion, state = simulator.run(state, start, stop)
        off_course = turn @ (state.com - course.com[:, stop])[0]
        self._carried = _moved_state(state, turn, shift, torch.eye(3).to(turn)), off_course
        rows, spread = Rows.of(course, motion, start), spreads(plan, stretch, turn.numpy())
        return rows.moved(turn.numpy(), shift.numpy()), None if spread is None else spread[start:]

    def _meeting(self, course: Course, frame: int) -> tuple[Tensor, Tensor]:
        """Each course has a world of its own. This turn and shift join it to ours, at the camera's heading and the
        planned centre of mass.

        On level ground, and after an absence, the heights are joined at the ground instead, so that a floor cannot
        drift. On stairs they cannot be: the last course may have missed the step that a foot was about to take.
        """
        com = course.com[0, frame]
        if self._last is None:
            return torch.eye(3).to(com), -com * com.new_tensor([1.0, 1.0, 0.0])
        camera, here = torch.tensor(self._last.camera_rotation[-1]), torch.tensor(self._last.com[-1])
        turn = about_vertical(heading(camera @ course.camera_rotation[0, frame].T))
        shift = (here if self._carried is None else here - self._carried[1]) - turn @ com
        if self._carried is None or np.ptp(self._last.ground) == np.ptp(course.ground.numpy()) == 0:
            floor = self._last.ground[-1].min() - course.ground[0, frame].min().item()
            shift[2] = floor if abs(floor) > LEAST_CAMERA_RISE_M else 0.0
        return turn, shift


def _moved_state(state: State, turn: Tensor, shift: Tensor, camera_turn: Tensor) -> State:
    """The same state in a turned and shifted world, and in turned camera axes."""
    root = roma.quat_product(roma.rotmat_to_unitquat(camera_turn)[None], state.q[:, 3:7])
    q = torch.cat([state.q[:, :3], root, state.q[:, 7:]], dim=1)
    return State(q, state.v, state.com @ turn.T + shift, state.com_velocity @ turn.T, state.soles @ turn.T + shift)
