"""Trained weights on disk: safetensors files, and Lightning's checkpoints. Neither is allowed to run code."""

import json
import pickle
from dataclasses import asdict
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save
from torch import Tensor

from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_models.config import Architecture, Method
from dnd_models.inference import Model

SHIPPED = Path(__file__).with_name("shipped") / "model.safetensors"
FORMAT_VERSION = 1
_REMEDY = "Give the model.safetensors or last.ckpt that `make train` writes"


def describe(model: Model, body_name: str) -> dict[str, str]:
    """What is needed to build the model again, as text."""
    settings = {"architecture": asdict(model.architecture), "method": asdict(model.method), "fps": model.fps}
    return {"settings": json.dumps(settings), "body": body_name}


def save_weights(model: Model, body_name: str, path: Path) -> None:
    """Large matrices are stored in half precision, which halves the file."""
    state = {
        name: (x.half() if "blocks" in name and x.ndim == 2 else x).cpu() for name, x in model.state_dict().items()
    }
    with atomic_write(path) as scratch:
        scratch.write_bytes(save(state, {"format_version": str(FORMAT_VERSION), **describe(model, body_name)}))


def load_model(path: str | Path | None = None) -> Model:
    """The model in a file, or the shipped one, ready for inference."""
    state, description = _read(path)
    try:
        settings = json.loads(description["settings"])
        model = Model(Architecture(**settings["architecture"]), Method(**settings["method"]), settings["fps"])
        model.load_state_dict(state)
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError(path or SHIPPED, "its weights do not fit its own settings", _REMEDY) from error
    return model.eval().requires_grad_(False)


def copy_weights(path: str | Path, model: Model, prefix: str = "") -> None:
    """Give `model` those of a file's weights that it has too, and whose names start with `prefix`.

    A network of a later version starts out computing what the file's does: its further inputs and blocks are silent.
    One of an earlier version goes without them.
    """
    own, (stored, description) = model.state_dict(), _read(path)
    state = {name: x for name, x in stored.items() if name.startswith(prefix) and name in own}
    if state and _version(description) < model.architecture.version:
        state = {name: _grown(name, x, own[name]) for name, x in state.items()}
        state |= {
            name: 0 * x for name, x in own.items() if name.startswith(prefix) and ".mix." in name and name not in state
        }
    elif _version(description) > model.architecture.version:
        state = {name: _shrunk(name, x, own[name]) for name, x in state.items()}
    if not state or any(x.shape != own[name].shape for name, x in state.items()):
        raise InputError(path, "its weights are for another architecture", "Use the sizes that it was trained with")
    model.load_state_dict(state, strict=False)


def _version(description: dict[str, str]) -> int:
    return json.loads(description.get("settings", "{}")).get("architecture", {}).get("version", 1)


def _grown(name: str, stored: Tensor, fresh: Tensor) -> Tensor:
    """The further inputs and contacts of a later version come after the others, and start from zero."""
    if name.endswith("embed.weight") and len(stored) == len(fresh) and stored.shape[1] < fresh.shape[1]:
        return torch.nn.functional.pad(stored, (0, fresh.shape[1] - stored.shape[1]))
    if ".heads." in name and stored.shape[1:] == fresh.shape[1:] and len(stored) < len(fresh):
        return torch.cat([stored, fresh[len(stored) :]])
    return stored


def _shrunk(name: str, stored: Tensor, fresh: Tensor) -> Tensor:
    if name.endswith("embed.weight"):
        return stored[:, : fresh.shape[1]]
    return stored[: len(fresh)] if ".heads." in name else stored


def _read(name: str | Path | None) -> tuple[dict[str, Tensor], dict[str, str]]:
    path = SHIPPED if name in (None, "shipped") else Path(str(name))
    if not path.is_file():
        raise InputError(path, "there is no such file", _REMEDY)
    try:
        with path.open("rb") as file:
            is_checkpoint = file.read(4) == b"PK\x03\x04"
        if is_checkpoint:
            checkpoint = torch.load(path, map_location="cpu", weights_only=True)
            state = {key.removeprefix("model."): x for key, x in checkpoint["state_dict"].items()}
            description = checkpoint["dnd"]
        else:
            with safe_open(path, "pt") as stored:
                state, description = {key: stored.get_tensor(key) for key in stored.keys()}, stored.metadata()  # noqa: SIM118
        version = int(description["format_version"])
    except (
        SafetensorError,
        pickle.UnpicklingError,
        RuntimeError,
        OSError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise InputError(path, "it is damaged, or holds no D&D model", _REMEDY) from error
    if version > FORMAT_VERSION:
        raise InputError(path, f"it has format {version}, and this release reads up to {FORMAT_VERSION}", "Upgrade D&D")
    return state, description
