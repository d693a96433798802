"""The deviations are made to follow the curves, so that a band read at the wrong instant or on the wrong leg shows."""

import dataclasses

import numpy as np
import pytest
from support.known_movements import WEIGHT, squatter, stepper

from dnd.analysis.curves import Curves
from dnd.analysis.measures import measure
from dnd.report.tables import measure_tables

SHARES = np.array([0.1, 0.2])[:, None]


def with_bands(motion, force_bw=0.01):
    angle_std = SHARES * np.radians(np.abs(Curves(motion).angles))
    force_std = np.tile([0, 0, force_bw * WEIGHT], (len(motion), 2, 1))
    return dataclasses.replace(motion, leg_angle_std=angle_std, foot_force_std=force_std)


@pytest.mark.parametrize(
    ("motion", "kind", "name"),
    [
        (squatter, "squats", "peak_knee_flexion_deg"),
        (stepper, "steps", "peak_knee_flexion_deg"),
        (stepper, "steps", "peak_hip_extension_deg"),
    ],
)
def test_a_peak_has_the_band_of_its_own_leg_and_instant(motion, kind, name):
    group = measure(with_bands(motion())).groups[kind]
    _, left, right, _ = group.mean(name)
    assert [left.band, right.band] == pytest.approx(1.645 * np.abs([0.1 * left.value, 0.2 * right.value]), rel=0.01)
    assert np.isnan(group.mean("peak_knee_extension_moment_Nm_per_kg").left.band)


@pytest.mark.parametrize(("force_bw", "cells"), [(0.04, ["−20", "±0.07"]), (0.05, ["(−20)", "±0.08"]), (None, ["−20"])])
def test_an_asymmetry_that_the_errors_could_make_stands_in_brackets(force_bw, cells):
    motion = squatter(left_share=0.45)
    (section,) = measure_tables(measure(with_bands(motion, force_bw) if force_bw else motion), None)
    assert next(row.cells[5:] for row in section.means.rows if row.cells[0] == "Peak vertical force") == cells
    assert len(section.means.columns) == 5 + len(cells)
