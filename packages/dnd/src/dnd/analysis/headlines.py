"""A result's headline figures in words, for the report and the terminal alike."""

from typing import NamedTuple

from dnd.analysis.gait import summarize_gait
from dnd_data.motion import Motion


class Headline(NamedTuple):
    label: str
    value: str
    unit: str = ""
    right_value: str | None = None
    """With this, `value` is the left foot's."""

    def __str__(self) -> str:
        value = self.value if self.right_value is None else f"L {self.value} / R {self.right_value}"
        return f"{self.label.lower()} {value} {self.unit}".strip()


def describe(motion: Motion) -> str:
    length, present = f"{len(motion) / motion.fps:.1f} s at {motion.fps:.4g} Hz", int(motion.present.sum())
    if present < len(motion):
        length += f", in view for {present / motion.fps:.1f} s"
    reliable_percent = 100 * int(motion.reliable.sum()) // max(present, 1)  # Rounded down, so that 100 means all.
    return f"{length}, {motion.mass:.1f} kg, {reliable_percent}% of frames reliable"


def headline_figures(motion: Motion) -> list[Headline]:
    """Those that apply: a squat has no cadence."""
    gait = summarize_gait(motion)
    figures = [Headline("Distance", f"{gait.distance_m:.1f}", "m")]
    if gait.steps:
        figures.append(Headline("Steps", str(gait.steps)))
    if gait.cadence_per_min is not None:
        figures.append(Headline("Cadence", f"{gait.cadence_per_min:.0f}", "steps/min"))
        figures.append(Headline("Speed", f"{gait.speed_m_s:.2f}", "m/s"))
    if time := gait.contact_time_s:
        figures.append(Headline("Contact time", f"{time.left:.2f}", "s", f"{time.right:.2f}"))
    if flights := gait.flight_times_s:
        figures.append(Headline("Jumps", str(len(flights))))
        figures.append(Headline("Longest flight", f"{max(flights):.2f}", "s"))
    if peak := gait.peak_force_body_weights:
        figures.append(Headline("Peak vertical force", f"{peak.left:.2f}", "body weights", f"{peak.right:.2f}"))
    if gait.left_share is not None:
        left = round(100 * gait.left_share)
        figures.append(Headline("Balance of load", str(left), "%", str(100 - left)))
    return figures
