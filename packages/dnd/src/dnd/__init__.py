"""World motion, foot contacts, ground reaction forces and joint torques from video."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dnd.online import Stream
    from dnd.pipeline import load, run
    from dnd_data.errors import InputError
    from dnd_data.motion import Motion

__version__ = "0.1.0"
__all__ = ["InputError", "Motion", "Stream", "load", "run"]

# Imported on first use, so that `dnd --help` answers at once.
_HOMES = {
    "InputError": "dnd_data.errors",
    "Motion": "dnd_data.motion",
    "Stream": "dnd.online",
    "load": "dnd.pipeline",
    "run": "dnd.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'dnd' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
