import ezc3d
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.captured import FPS, MARKER_SETS, keypoints, markers, trc_text
from support.read_checks import assert_read_or_refused, assert_refused, damaged, read, read_all, savers

from dnd_data.names import LIMB_NAMES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CLEAN = trc_text(markers())


def limb_error(track):
    return np.linalg.norm(track.points[:, :12] - keypoints()[:, :12], axis=-1)


def clusters_only():
    return {label: point for label, point in markers("opensim").items() if not ("Knee" in label or "Ankle" in label)}


def c3d_bytes(points, folder):
    c3d = ezc3d.c3d()
    c3d["parameters"]["POINT"]["RATE"]["value"] = [FPS]
    c3d["parameters"]["POINT"]["UNITS"]["value"] = ["mm"]
    c3d["parameters"]["POINT"]["LABELS"]["value"] = list(points)
    positions = 1000 * np.stack(list(points.values()), 1).T
    c3d["data"]["points"] = np.concatenate([positions, np.ones_like(positions[:1])])
    c3d.write(str(folder / "written.c3d"))
    return (folder / "written.c3d").read_bytes()


@pytest.mark.parametrize("marker_set", MARKER_SETS)
@pytest.mark.parametrize("prefix", ["", "Anna:", "Skeleton_001_"])
def test_common_marker_sets_locate_the_joints(marker_set, prefix):
    track = read(trc_text({prefix + label: point for label, point in markers(marker_set).items()}))
    assert (track.fps, track.frame) == (FPS, "world")
    assert limb_error(track).max() < 0.025


@given(
    unit=st.sampled_from(["mm", "cm", "m"]),
    z_up=st.booleans(),
    blank=st.sampled_from(["", "NaN", "nan", "0"]),
    order=st.permutations(sorted(markers())),
    lost=st.sampled_from(["LWRA", "RHEE", "LSHO"]),
    decimal=st.sampled_from(".,"),
    save=savers(),
)
def test_every_dialect_gives_the_same_points_and_gaps(unit, z_up, blank, order, lost, decimal, save):
    points = markers()
    points[lost][5:9] = np.nan
    text = trc_text({label: points[label] for label in order}, unit, z_up, blank).replace(".", decimal)
    track, expected = read(save(text)), read(trc_text(points))
    np.testing.assert_allclose(track.points, expected.points, atol=1e-5)
    assert np.isnan(track.points[5:9]).sum() > np.isnan(track.points[:4]).sum()


@pytest.mark.parametrize("lost", ["L.ASIS", "R.PSIS", "L.Knee.Lat", "R.Ankle.Med"])
def test_a_hidden_marker_is_rebuilt_from_its_segment(lost):
    points = markers("opensim")
    points[lost][10:30] = np.nan
    assert np.abs(limb_error(read(trc_text(points))) - limb_error(read(trc_text(markers("opensim"))))).max() < 0.01


def test_a_static_trial_places_the_joints_among_clusters():
    assert_refused(trc_text(clusters_only()), "knees, ankles.*--static-trial")
    track = read(trc_text(clusters_only()), static=trc_text(markers("opensim", slice(5))))
    assert limb_error(track)[:, 2:6].max() < 0.005


def test_another_persons_static_trial_is_refused():
    static = {label: 1.2 * point for label, point in markers("opensim", slice(5)).items()}
    assert_refused(trc_text(clusters_only()), "differ", static=trc_text(static))


def test_each_subject_is_a_track():
    points = {
        f"{name}:{label}": p + shift for name, shift in (("A", 0), ("B", [0, 2, 0])) for label, p in markers().items()
    }
    first, second = read_all(trc_text(points | {"box:corner": np.ones((40, 3))}))
    np.testing.assert_allclose(
        (second.points - first.points)[:, :12], np.broadcast_to([0, 2, 0], (40, 12, 3)), atol=1e-6
    )


def test_joint_centres_are_taken_as_they_are():
    points = {name[0].upper() + name.split("_")[1].title(): keypoints()[:, i] for i, name in enumerate(LIMB_NAMES)}
    assert limb_error(read(trc_text(points))).max() < 1e-6
    del points["LWrist"]
    assert_refused(trc_text(points), "locate the left wrist")


def test_a_fast_capture_is_thinned():
    track = read(trc_text(markers(), fps=250))
    assert track.fps == 125
    np.testing.assert_allclose(track.points, read(CLEAN).points[::2])


def test_skipped_frames_become_gaps():
    lines = CLEAN.replace("30\t40\t", "30\t37\t").split("\n")
    seen = np.isfinite(read("\n".join(lines[:16] + lines[19:])).points[:, 0, 0])
    assert np.flatnonzero(~seen).tolist() == [10, 11, 12]


def test_c3d_agrees_with_trc(tmp_path):
    points = markers()
    points["LWRA"][3:6] = np.nan
    data = c3d_bytes(points, tmp_path)
    np.testing.assert_allclose(read(data).points, read(trc_text(points)).points, atol=1e-5)
    assert_refused(data[: len(data) // 2], "cut short")
    assert_refused(data[:300], "cut short")
    assert_refused(data[:520] + b"\xff" * 400 + data[920:], "damaged")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (CLEAN[: len(CLEAN) // 2], "cut short|announces 40"),
        (CLEAN.replace("\tmm\t", "\tm\t"), "unit must be wrong"),
        (CLEAN.replace("\tmm\t", "\tell\t"), "'ell', is unknown"),
        (CLEAN.replace("30\t30\t", "60\t60\t"), "times span"),
        (CLEAN.replace("30\t40\t", "30\t999999\t"), "the limit is"),
        (CLEAN.replace("\n7\t", "\n6\t"), "does not increase in row 7"),
        (CLEAN.replace("SHO", "XYZ"), "locate the shoulders"),
        (trc_text({label: point * [1, -1, 1] for label, point in markers().items()}), "left-handed"),
    ],
    ids=lambda value: value[:20] if len(value) < 50 else "",
)
def test_refusals_name_the_cause(text, cause):
    assert_refused(text, cause)


@given(damaged(CLEAN, CLEAN.index("\n1\t")))
@settings(max_examples=150)
def test_damage_never_crashes(text):
    assert_read_or_refused(text)
