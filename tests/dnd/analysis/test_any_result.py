"""Whatever a result holds, its measures are whole and in order."""

import dataclasses
import json

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from support.known_motion import posed, standing, with_absence
from support.known_movements import WEIGHT, with_contact

from dnd.analysis.changes import find_changes
from dnd.analysis.headlines import headline_figures
from dnd.analysis.measures import measure
from dnd.exports.measures_file import write_measures
from dnd.report.furniture import find_furniture
from dnd.report.tables import measure_tables
from dnd_data.geometry.signals import smooth_noise


def flailing(seed, frames, fps):
    rng = np.random.default_rng(seed)

    def noise(*shape):
        return smooth_noise(rng, (1, frames, *shape), rng.uniform(0.05, 0.4) * fps)[0].astype(float)

    poses = standing(frames) + 0.7 * noise(24, 3) * (np.arange(24) > 0)[:, None]
    grf = WEIGHT * np.repeat((noise(2, 1) + noise(1, 1)).clip(0), 2, axis=1) * [0.1, 0, 0.5]
    motion = posed(poses, 0.3 * noise(3) + [0, 0, 1], fps, grf=grf, reliable=noise() > -1.5)
    for name, joint in (("seat", 0), ("left_hand", 22), ("right_hand", 23)):
        motion = with_contact(motion, name, motion.joints_world[:, joint], (noise(1) - 1).clip(0) * [0, 0, WEIGHT])
    start = int(rng.integers(frames))
    return with_absence(dataclasses.replace(motion, observed=motion.reliable.copy()), start, start + rng.integers(20))


@given(seed=st.integers(0, 10**6), frames=st.integers(25, 300), fps=st.sampled_from([10.0, 25.0, 60.0]))
def test_a_flailing_body_gives_events_within_its_own_time(tmp_path_factory, seed, frames, fps):
    motion, path = flailing(seed, frames, fps), tmp_path_factory.getbasetemp() / "measures.json"
    with np.errstate(divide="raise"):
        measures = measure(motion)
    write_measures(measures, None, path)
    document = json.loads(path.read_text())
    for kind in measures.groups:
        starts = [event["start_s"] for event in document[kind]]
        assert starts == sorted(starts)
        for event in document[kind]:
            assert 0 <= event["start_s"] <= event["end_s"] <= motion.time[-1] + 1e-4
            assert all(value is None or value >= 0 for name, value in event.items() if name.endswith("time_s"))
            assert motion.reliable[round(event["start_s"] * fps)] or not event["reliable"]
    assert "nan" not in str([headline_figures(measures), measure_tables(measures, None)])
    assert not any(change.difference for change in find_changes(measures, measures))
    assert all(np.isfinite(slab.top).all() for slab in find_furniture(measures.curves).slabs)
