"""All that is said about one result: its measures, and how it agrees with force plates."""

from typing import NamedTuple

from dnd.analysis.measures import Measures, measure
from dnd.analysis.plates.agreement import Agreement, compare_with_plates
from dnd.inputs.force_plates import Plates
from dnd_data.motion import Motion


class Findings(NamedTuple):
    measures: Measures
    agreement: Agreement | None


def findings_of(motion: Motion, plates: Plates | None) -> Findings:
    measures = measure(motion)
    return Findings(measures, None if plates is None else compare_with_plates(measures.curves, plates))
