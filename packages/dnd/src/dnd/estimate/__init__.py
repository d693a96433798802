"""From one person's track to their motion and forces."""

from dnd.estimate.run import estimate, estimate_together

__all__ = ["estimate", "estimate_together"]
