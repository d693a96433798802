"""From one person's track to their motion and forces."""

from dnd.estimate.run import estimate

__all__ = ["estimate"]
