"""The geometry alone, from corners that are projections of known points."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from dnd.benchmark.handheld import degrees_apart, path_error
from dnd.scene.optics import usual_lens
from dnd.scene.survey import survey
from dnd.scene.tracking.background import LONGEST_TRACK, Keyframe
from dnd.scene.tracking.corners import Sighting
from dnd_data.geometry.directions import about
from dnd_data.simulate.cameras import look_at

SIZE, FOCAL_PX, EVERY, NOISE_PX = np.array([640, 360]), 430.0, 6, 0.15
UNKNOWN_LENS, KNOWN_LENS = usual_lens(512.0, is_stated=False), usual_lens(FOCAL_PX, is_stated=True)


def street(rays, eye, rng):
    """How far along `rays` (N, 3) things are: the ground, or something that stands on it."""
    return np.minimum(bare_floor(rays, eye, rng), rng.uniform(4, 25, len(rays)))


def bare_floor(rays, eye, rng):
    return np.where(rays[:, 2] < -0.08, -eye[2] / rays[:, 2], np.inf)


def horizon(rays, eye, rng):
    return np.minimum(bare_floor(rays, eye, rng), 3000.0)


def filmed(rotation, position, place=street, corners=160, strays=0.0, seed=0):
    """A stand-in for the pass over the pictures. A share of the corners, `strays`, each wander their own way."""
    rng, chain, count = np.random.default_rng(seed), [], 0
    ids, points, drift = np.zeros(0, np.int32), np.zeros((0, 3)), np.zeros((0, 3))
    last_keyframe = np.zeros(0)
    for number, frame in enumerate(range(0, len(position), EVERY)):
        pixels = rng.uniform(-0.5, 0.5, (corners - len(ids), 2)) * SIZE
        rays = np.column_stack([pixels / FOCAL_PX, np.ones(len(pixels))]) @ rotation[frame].T
        depth = place(rays, position[frame], rng)
        new = (position[frame] + rays * depth[:, None])[np.isfinite(depth)]
        ids, count = np.r_[ids, count + np.arange(len(new), dtype=np.int32)], count + len(new)
        points = np.r_[points, new]
        drift = np.r_[drift, rng.normal(0, 0.02, new.shape) * (rng.random((len(new), 1)) < strays)]
        last_keyframe = np.r_[last_keyframe, number + rng.integers(4, LONGEST_TRACK // 2, len(new))]

        frames = np.arange(frame, min(frame + EVERY + 1, len(position)))
        moved = points + drift * (frames - frame)[:, None, None]
        seen = (moved - position[frames, None]) @ rotation[frames]
        pixels = (FOCAL_PX * seen[..., :2] / seen[..., 2:] + rng.normal(0, NOISE_PX, seen[..., :2].shape)).astype("f4")
        if chain:
            pixels[0, : len(chain[-1].followed_ids)] = chain[-1].followed[-1]
        lasts = (np.abs(pixels) < SIZE / 2).all((0, 2)) & (last_keyframe > number)
        sighting = Sighting(ids, pixels[0], np.zeros_like(pixels[0]), np.full(len(ids), NOISE_PX, "f4"))
        colours = np.zeros((len(ids), 3), np.uint8)
        chain.append(Keyframe(frame, sighting, colours, None, ids[lasts], pixels[:, lasts]))
        ids, points, drift, last_keyframe = ids[lasts], moved[-1, lasts], drift[lasts], last_keyframe[lasts]
    times = np.arange(len(position)) / 30
    return SimpleNamespace(chains=lambda: [chain], frame_times=times, cuts=[], size=tuple(SIZE))


def carried(velocity=(0, 0, 0), circling=0.0, panning=0.0, seconds=4):
    """The rotations and positions of a hand-held camera that looks along y at someone 3.5 m off."""
    times = np.arange(30 * seconds + 1) / 30
    person = times[:, None] * velocity + [0, 0, 0.8]
    position = person + about(2, circling * times) @ [0, -3.5, 0.7]
    shake = Rotation.from_rotvec(np.sin(times[:, None] * [2, 1.3, 3]) * [1.5, 3, 1], degrees=True).as_matrix()
    return about(2, panning * times) @ look_at(position, person) @ shake, position


WAYS = {
    "forwards": {"velocity": (0, 1.2, 0)},
    "backwards": {"velocity": (0, -1.2, 0)},
    "alongside": {"velocity": (1.2, 0, 0)},
    "around": {"circling": 0.4},
}


@pytest.mark.parametrize("place", [street, bare_floor, horizon], ids=lambda place: place.__name__)
@pytest.mark.parametrize("way", WAYS)
def test_a_carried_camera_gives_its_rotation_and_path_through_an_unknown_lens(way, place):
    rotation, position = carried(**WAYS[way])
    found = survey(filmed(rotation, position, place), UNKNOWN_LENS)
    assert (found.piece == 0).all()
    assert not (found.stays_put or found.is_still)
    assert degrees_apart(found.rotation, rotation).max() < 1.0
    assert path_error(found.position, position) < 0.01


def test_a_pan_gives_the_lens_and_no_travel():
    rotation, position = carried(panning=0.4)
    found = survey(filmed(rotation, position), UNKNOWN_LENS)
    assert found.stays_put
    assert np.isnan(found.position).all()
    assert found.lens.optics.focal_px == pytest.approx(FOCAL_PX, rel=0.01)
    assert degrees_apart(found.rotation, rotation).max() < 0.5


@pytest.mark.parametrize(("strays", "least_known"), [(0.15, 1.0), (0.5, 0.0), (1.0, 0.0)])
def test_among_things_that_move_the_rotation_is_right_or_unknown(strays, least_known):
    rotation, position = carried(**WAYS["alongside"], seconds=2)
    found = survey(filmed(rotation, position, strays=strays), KNOWN_LENS)
    turn, true_turn = (r[:-EVERY].mT @ r[EVERY:] for r in (found.rotation, rotation))
    known = np.isfinite(turn[:, 0, 0])
    assert known.mean() >= least_known
    assert (np.abs(turn - true_turn)[known] < np.radians(0.3)).all()


def test_a_long_walk_is_mapped_in_legs_which_bound_the_memory(monkeypatch):
    rotation, position = carried((0, 1.2, 0), seconds=25)
    background, peaks = filmed(rotation, position, corners=100), []
    for keyframes in (1000, 20):
        monkeypatch.setattr("dnd.scene.mapping.legs._LONGEST_LEG", keyframes)
        tracemalloc.start()
        found = survey(background, KNOWN_LENS)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        peaks.append(peak - kept)
    assert peaks[1] < 0.5 * peaks[0]
    assert (found.piece >= 0).all()
    assert degrees_apart(found.rotation, rotation).max() < 1.0
