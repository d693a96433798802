"""Real and rendered clips of the kinds that mislead a detector, or the geometry."""

import numpy as np
import pytest

import dnd
from dnd.benchmark.handheld import degrees_apart, path_error
from dnd.video import read_video
from dnd.video.camera_motion import watch_camera
from dnd.video.footage import open_footage
from dnd.video.unseen import AT_THE_EDGE, HIDDEN


@pytest.fixture
def people_in(shared_data):
    return lambda clip: read_video(shared_data / f"{clip}.mp4", progress=False)


def is_seen(track):
    return np.isfinite(track.points[:, 0, 0])


def test_lamps_on_a_ceiling_are_nobody(people_in):
    with pytest.raises(dnd.InputError, match="nobody was found"):
        people_in("cases/ceiling")


def test_one_person_stays_one_from_the_start(people_in):
    (track,) = people_in("cases/one_person")
    assert is_seen(track)[0]
    assert is_seen(track).mean() > 0.95


@pytest.mark.parametrize(("clip", "reason"), [("feet_cut_off", AT_THE_EDGE), ("shins_hidden", HIDDEN)])
def test_feet_that_are_out_of_sight_are_not_trusted(shared_data, clip, reason):
    motion = dnd.run(shared_data / "cases" / f"{clip}.mp4")
    assert motion.reliable.mean() < 0.05
    assert any(reason in notice for notice in motion.notices)


def test_feet_in_view_are_not_doubted(people_in):
    assert not people_in("cases/feet_in_view")[0].doubts


def test_two_people_are_as_far_apart_in_the_world_as_before_the_camera(shared_data):
    first, second = dnd.run(shared_data / "cases" / "two_people.mp4", person="all")
    _, here, there = np.intersect1d(first.time.round(4), second.time.round(4), return_indices=True)
    in_world, before_camera = (
        np.nanmean(np.linalg.norm(getattr(first, name)[here, 0] - getattr(second, name)[there, 0], axis=-1))
        for name in ("joints_world", "joints_camera")
    )
    assert before_camera > 1.5
    assert in_world == pytest.approx(before_camera, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("clip", "share"), [("tennis_from_behind", 0.95), ("handstand", 0.6)])
def test_someone_without_a_face_to_find_is_followed(people_in, clip, share):
    assert is_seen(people_in(f"video/handheld/{clip}")[0]).mean() > share


@pytest.mark.slow
@pytest.mark.parametrize("clip", ["road_from_behind", "pallet", "track_slow_motion", "street_straight", "street_turn"])
def test_a_carried_camera_agrees_with_another_reconstruction(shared_data, people_in, clip):
    folder = shared_data / "video" / "handheld"
    if clip.startswith("street"):
        camera = watch_camera(open_footage(folder / f"{clip}.mp4"))
    else:
        camera = people_in(f"video/handheld/{clip}")[0]
    with np.load(folder / f"{clip}_reference.npz") as reference:
        assert degrees_apart(camera.camera_rotation[reference["frame"]], reference["rotation"])[-1] < 3.0
        assert path_error(camera.camera_position[reference["frame"]], reference["position"]) < 0.03
