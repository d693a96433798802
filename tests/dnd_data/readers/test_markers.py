import ezc3d
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.captured import FPS, MARKER_SETS, keypoints, markers, trc_text
from support.read_checks import assert_refused, read, read_all, savers

from dnd_data.errors import InputError
from dnd_data.names import LIMB_NAMES
from dnd_data.readers.marker_map import UnknownLabelsError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
CLEAN = trc_text(markers())


def limb_error(track):
    return np.linalg.norm(track.points[:, :12] - keypoints()[:, :12], axis=-1)


def clusters_only():
    return {label: point for label, point in markers("opensim").items() if not ("Knee" in label or "Ankle" in label)}


def c3d_bytes(points, folder, stated=None):
    c3d = ezc3d.c3d()
    for name, value in (stated or {}).items():
        c3d.add_parameter("PROCESSING", name, [value])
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
    assert "lacks the left wrist" in read(trc_text(points)).notices[0]
    del points["LKnee"]
    assert_refused(trc_text(points), "locate the left knee")


RENAMED = "KNE KNM ANK MED HEE SHO ELB WRA WRB"
LABELS = {
    "qualisys": ("{S}_{}", "FLE FME FAL TAM FCC SAJ HLE RSP UHE"),
    "custom": ("{S}{}", "KNE KNI ANE ANI HEE SHO RAD WRA WRB"),
    "short": ("{S}{}", "LEPI MEPI LMAL MMAL HEEL SH ELB WR -"),
    "isb": ("{S}{}", "LE ME LM MM CA AC EL RS US"),
    "isb, side last": ("{}_{S}", "LE ME LM MM CA AC EL RS US"),
    "anatomical": (
        "{}{S}",
        "LateralFemoralEpicondyle MedialFemoralEpicondyle LateralMalleolus MedialMalleolus Calcaneus Acromion "
        "LateralHumeralEpicondyle RadialStyloid UlnarStyloid",
    ),
}


def relabelled(pattern, words):
    names = dict(zip(RENAMED.split(), words.split(), strict=True))
    new = {old: pattern.format(names.get(old[1:], old[1:]), S=old[0]) for old in markers()}
    return {new[old]: point for old, point in markers().items() if "-" not in new[old]}


@pytest.mark.parametrize("name", LABELS)
def test_other_laboratories_labels_give_the_same_joints(name):
    track = read(trc_text(relabelled(*LABELS[name])))
    same = slice(8 if name == "short" else 16)  # A lone wrist marker lies beside the centre.
    np.testing.assert_allclose(track.points[:, same], read(CLEAN).points[:, same], atol=0.003)
    assert limb_error(track).max() < 0.035


def test_labels_that_mean_other_places_elsewhere_are_not_misread():
    legs = {label: point for label, point in markers().items() if label[1:] not in ("SHO", "ELB", "WRA", "WRB", "KNM")}
    on_shanks = {f"{side}SH": (legs[f"{side}KNE"] + legs[f"{side}ANK"]) / 2 for side in "LR"}
    at_elbows = {f"{side}MEPI": markers()[f"{side}ELB"] for side in "LR"}
    np.testing.assert_array_equal(read(trc_text(legs | on_shanks | at_elbows)).points, read(trc_text(legs)).points)
    assert_refused(CLEAN.replace("KNE", "X").replace("KNM", "Y").replace("ELB", "LEPI"), "another place")


def test_a_refusal_writes_a_template_that_maps_unknown_labels(tmp_path):
    text = CLEAN.replace("KNE", "GENOU").replace("KNM", "GENOU_INT")
    with pytest.raises(UnknownLabelsError, match="unknown: LGENOU, RGENOU, LGENOU_INT") as refusal:
        read(text)
    template = tmp_path / "out" / "take.markers.txt"
    assert str(template) in str(refusal.value.with_template_in(template.parent))
    filled = template.read_text()
    for side in ("left", "right"):
        for role, label in (("lateral", "genou"), ("medial", "GENOU_INT")):
            filled = filled.replace(f"{side}_knee_{role} =", f"{side}_knee_{role} = {side[0]}{label}")
    template.write_text(filled, encoding="utf-16")
    refusal.value.with_template_in(template.parent)
    np.testing.assert_array_equal(read(text, markers=template).points, read(CLEAN).points)


@pytest.mark.parametrize("separator", [" = ", ": ", ":", ",", "\t"])
def test_a_map_overrules_what_a_label_usually_means(separator, tmp_path):
    (tmp_path / "map").write_text(f"left_heel{separator}RHEE\nright_heel{separator}LHEE\nsacrum{separator}S2\n")
    track = read(CLEAN, markers=tmp_path / "map")
    np.testing.assert_array_equal(track.points[:, [13, 12]], read(CLEAN).points[:, [12, 13]])
    assert "names S2" in track.notices[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("left_kne_lateral = A", "such as left_knee_lateral"),
        ("sacrum = A, B", "second label"),
        ("sacrum =", "no marker"),
    ],
)
def test_a_wrong_map_is_refused(text, cause, tmp_path):
    (tmp_path / "map").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(CLEAN, markers=tmp_path / "map")


@pytest.mark.parametrize("z_up", [False, True])
@pytest.mark.parametrize("feet_at", [-0.8, 0.19])
def test_someone_who_lies_is_not_stood_up(z_up, feet_at):
    upright = markers(frames=slice(5))
    on_the_back = Rotation.from_euler("y", -90, degrees=True).as_matrix()
    lying = np.stack(list(upright.values())) @ on_the_back.T
    lying += [-feet_at - lying[..., 0].max(), 2, -lying[..., 2].min()]
    track = read(trc_text(dict(zip(upright, lying, strict=True)), z_up=z_up))
    assert track.points[:, :12, 2].max() < 0.4


def test_a_flat_file_is_refused():
    assert_refused(trc_text({name: keypoints()[:, i] * [1, 0, 1] for i, name in enumerate(LIMB_NAMES)}), "no depth")


@pytest.mark.parametrize(
    ("stated", "expected"),
    [
        ({"Bodymass": 68.5, "Height": 1720.0}, (68.5, 1.72)),
        ({"Weight": 68.5, "Height": 1.72}, (68.5, 1.72)),
        ({"Bodymass": 170.0, "Height": 1100.0}, (None, None)),
        ({"Bodymass": 0.0}, (None, None)),
    ],
)
def test_mass_and_height_come_from_a_c3d_if_they_suit_the_body(stated, expected, tmp_path):
    track = read(c3d_bytes(markers(), tmp_path, stated))
    assert (track.mass, track.height) == expected


def test_theias_segments_give_the_joints(tmp_path):
    origins = {"thigh": 0, "shank": 2, "foot": 4, "uarm": 6, "larm": 8, "hand": 10}
    labels = {f"{side}_{name}_4X4": at + right for name, at in origins.items() for right, side in enumerate("lr")}
    transforms = np.tile(np.eye(4), (40, len(labels), 1, 1))
    transforms[..., :3, :3] = Rotation.from_euler("z", -90, degrees=True).as_matrix()
    transforms[..., :3, 3] = 1000 * keypoints()[:, list(labels.values())]
    c3d = ezc3d.c3d()
    c3d["parameters"]["POINT"]["RATE"]["value"] = [FPS]
    c3d["data"]["points"], c3d["data"]["rotations"] = np.zeros((4, 0, 40)), transforms.transpose(2, 3, 1, 0)
    c3d.add_parameter("ROTATION", "RATE", [FPS])
    c3d.add_parameter("ROTATION", "LABELS", list(labels))
    c3d.add_parameter("THEIA3D", "l_heel", [0.0, -0.04, -0.05])
    c3d.write(str(tmp_path / "theia.c3d"))
    track = read((tmp_path / "theia.c3d").read_bytes())
    assert limb_error(track).max() < 1e-5
    np.testing.assert_allclose(track.points[:, 12], keypoints()[:, 4] - [0.04, 0, 0.05], atol=1e-5)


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
        (CLEAN.replace("ASI", "XYZ"), "locate the hips.*LXYZ, RXYZ.*--markers"),
        (trc_text({label: point * [1, -1, 1] for label, point in markers().items()}), "left-handed"),
    ],
    ids=lambda value: value[:20] if len(value) < 50 else "",
)
def test_refusals_name_the_cause(text, cause):
    assert_refused(text, cause)
