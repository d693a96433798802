"""measures.json, the table of several results, and the comparison of two."""

import csv
import dataclasses
import json
import re
from pathlib import Path

import pytest
from support.known_movements import COUNTERMOVEMENT_JUMP, jumper, sitter, squatter, stepper

from dnd.analysis.events import split_unit
from dnd.jobs.compare import compare_results
from dnd.jobs.measures_table import write_measures_table
from dnd.jobs.results import Origin, write_outputs
from dnd.jobs.summary import summarize
from dnd_data.errors import InputError

KINDS = ("steps", "jumps", "squats", "sit_to_stand")


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A folder for each kind of event, and one for a walk with a shorter left step."""
    folder = tmp_path_factory.mktemp("results")
    motions = stepper(fps=30.0), jumper(COUNTERMOVEMENT_JUMP, 60.0), squatter(), sitter()
    for name, motion in (*zip(KINDS, motions, strict=True), ("later", stepper(fps=50.0, lengths=(0.5, 0.45)))):
        write_outputs(motion, folder / name, ("motion", "measures"), Origin(title=name))
    return folder


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(("kind", "count"), list(zip(KINDS, (8, 1, 3, 3), strict=True)))
def test_every_event_is_listed_with_figures_that_end_in_a_unit_and_are_documented(results, kind, count):
    document = json.loads((results / kind / "measures.json").read_text(), parse_constant=pytest.fail)
    assert {name: len(document[name]) for name in KINDS} == dict.fromkeys(KINDS, 0) | {kind: count}
    assert document["summary"][kind]["count"] == count
    manual = set(re.findall(r"`(\w+)`", (Path(__file__).parents[3] / "docs" / "measures.md").read_text("utf-8")))
    for event in document[kind]:
        assert 0 <= event["start_s"] <= event["end_s"] and event["reliable"] is True
        assert all(split_unit(name)[1].symbol for name, value in event.items() if not isinstance(value, str | bool))
        assert {re.sub("^(left|right)_", "", name) for name in event} <= manual


def test_the_summary_says_the_measures_and_what_is_unreliable():
    motion = squatter([0.3, 0.5])
    motion = dataclasses.replace(motion, reliable=motion.time < 4.5)
    text = " ".join(summarize(motion, "squats", [Path("out/motion.npz")], []))
    assert "Squats 2 (1 unreliable); squat depth 0.30 m" in text


def test_the_table_has_a_row_for_each_result_and_keeps_names_as_text(results, tmp_path):
    names = {'=cmd|"x",1': "steps", "Zoë": "squats", "-1": "later"}
    rows = read_csv(write_measures_table({name: results / kind for name, kind in names.items()}, tmp_path))
    assert [row["input"] for row in rows] == ['\'=cmd|"x",1', "Zoë", "'-1"]
    assert [row["steps_count"] for row in rows] == ["8", "0", "8"]
    assert [row["steps_left_step_length_m"] and round(float(row["steps_left_step_length_m"]), 2) for row in rows] == [
        0.55,
        "",
        0.5,
    ]
    assert float(rows[1]["squats_depth_m"]) == pytest.approx(0.35, abs=0.002)


def test_a_comparison_gives_the_change_of_each_side(results, tmp_path):
    lines = list(compare_results(results / "steps", results / "later" / "motion.npz", tmp_path))
    assert lines[0].startswith("A, steps:") and lines[1].startswith("B, later:")
    assert "  Steps, step length, left: 0.55 to 0.50 m (−0.05)" in lines
    assert not any("step rise" in line for line in lines)
    rows = {(row["measure"], row["side"]): row for row in read_csv(tmp_path / "comparison.csv")}
    assert [float(rows["step_length_m", side]["change"]) for side in ("left", "right")] == pytest.approx(
        [-0.05, 0], abs=0.002
    )
    assert float(rows["step_length_m", "left"]["change_percent"]) == pytest.approx(-100 * 0.05 / 0.55, abs=0.3)


def test_unlike_results_are_compared_with_a_notice_and_a_missing_one_leaves_nothing(results, tmp_path):
    assert any(
        "no kind of reliable event" in line for line in compare_results(results / "jumps", results / "squats", tmp_path)
    )
    with pytest.raises(InputError, match="none"):
        list(compare_results(results / "steps", results / "none", tmp_path / "new"))
    assert not (tmp_path / "new").exists()
