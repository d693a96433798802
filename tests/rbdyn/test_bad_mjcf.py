"""What an MJCF file is told when it is malformed, or holds more than is modelled."""

import contextlib
import re
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mujoco_twin import GYMNASIUM
from rigid_models import QUADRUPED

import rbdyn

BODY = '<body name="arm"><joint name="elbow" range="-1 1"/><geom size="0.1"/></body>'
ARM = f"<mujoco><worldbody>{BODY}</worldbody></mujoco>"
FAULTS = [
    ("</mujoco>", "", "not valid XML"),
    ("mujoco>", "robot>", "Use `Model.from_urdf`"),
    (BODY, "", "there is no <body>"),
    (BODY, BODY * 2, "more than one <body> is called 'arm'"),
    (BODY, "<body>" * 2000, "nests them over 1,000 deep"),
    (BODY, "<site/>" * 200_001, "over 200,000 elements"),
    (BODY, "<body><joint/></body>" * 5001, "over 5,000 joints"),
    (BODY, "<geom/>" * 20_001, "over 20,000 elements"),
    (BODY, " " * 2**24, "over 16 MB"),
    (BODY, f'<replicate count="9">{BODY}</replicate>', "<replicate> is not expanded"),
    ("<mujoco>", '<!DOCTYPE mujoco [<!ENTITY size "0.1">]><mujoco>', "entities are never expanded"),
    ("<worldbody>", '<include file="arm.xml"/><worldbody>', "includes itself"),
    ("<worldbody>", '<include file="back.xml"/><worldbody>', "includes itself"),
    ("<worldbody>", '<include file="absent.xml"/><worldbody>', "'absent.xml' is not a file"),
    ("<worldbody>", '<compiler angle="grad"/><worldbody>', r"Choose from \['degree', 'radian'\]"),
    ("<joint", "<jiont", "holds a <jiont>. Choose from"),
    ("<joint", '<joint class="soft"', "has the class 'soft'. Choose from"),
    ("<joint", '<joint axis="0 0 0"', "Give it a direction"),
    ("<joint", "<freejoint/><joint", "has a free joint"),
    ("-1 1", "1 -1", "Give the lower limit first"),
    ('size="0.1"', 'size="nan"', "finite"),
    ('size="0.1"', 'size="1e200"', "too large"),
    ('size="0.1"', 'size="0.1" mass="-2"', "zero or more"),
    ('size="0.1"', 'type="box" size="0.1"', "A box needs 3 positive"),
    ('size="0.1"', 'type="mesh" mesh="shell"', "has mesh='shell'"),
    ('<geom size="0.1"/>', '<inertial pos="0 0 0" diaginertia="1 1 1"/>', "has no mass"),
]


@pytest.mark.parametrize(("old", "new", "told"), FAULTS, ids=[told for *_, told in FAULTS])
def test_a_bad_file_is_told_its_name_and_its_fault(tmp_path, old, new, told):
    (tmp_path / "arm.xml").write_text(ARM.replace(old, new))
    (tmp_path / "back.xml").write_text('<mujoco><include file="arm.xml"/></mujoco>')
    with pytest.raises(ValueError, match=f"arm.xml: .*{told}"):
        rbdyn.Model.from_mjcf(tmp_path / "arm.xml")


@settings(max_examples=60)
@given(
    st.integers(0, 10**6), st.sampled_from(["", "0", "-1", "1e300", "1 2", "0 0 0", "1 2 3 4", "nan", "hip", "true"])
)
@pytest.mark.filterwarnings("ignore:.*rbdyn does not model")
def test_any_wrong_value_gives_a_finite_model_or_a_message(place, value):
    text = QUADRUPED.read_text()
    start, end = (spans := [match.span(1) for match in re.finditer(r'="([^"]*)"', text)])[place % len(spans)]
    with contextlib.suppress(ValueError):
        model = rbdyn.Model.from_mjcf(text[:start] + value + text[end:])
        assert all(x.isfinite().all() for x in (model.masses, model.coms, model.inertias, model.offsets))


def test_what_is_not_modelled_is_named_in_one_warning():
    with pytest.warns(UserWarning) as caught:
        rbdyn.Model.from_mjcf(GYMNASIUM / "humanoid.xml")
    (warning,) = caught
    assert all(x in str(warning.message) for x in ("humanoid.xml", "actuators", "tendons", "springs", "between bodies"))


def test_a_misspelt_attribute_is_named():
    with pytest.warns(UserWarning, match="the unknown attribute 'dampng' of <joint>"):
        rbdyn.Model.from_mjcf(ARM.replace("<joint", '<joint dampng="2"'))


@pytest.mark.parametrize("source", [ARM, QUADRUPED], ids=["text", "file"])
def test_a_file_that_is_modelled_whole_gets_no_warning(source):
    with warnings.catch_warnings(action="error"):
        rbdyn.Model.from_mjcf(source)
