"""Loading HybrIK from the published checkpoint, or from one that `make train EXP=hybrik` wrote."""

from os import PathLike
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dnd_data.errors import InputError
from dnd_data.files import safe_pickle
from dnd_models.hybrik.ik import POINT_COUNT, SMPL_TIP_VERTICES
from dnd_models.hybrik.network import Architecture, HybrIK

REMEDY = (
    "Give the ResNet-34 checkpoint with camera from https://github.com/jeffffffli/HybrIK, "
    "or one written by `make train EXP=hybrik`"
)


def load_hybrik(path: str | PathLike[str]) -> HybrIK:
    """The network in a checkpoint, ready for inference. Its size and its skeleton are read off the weights."""
    state = _state_dict(safe_pickle.load(path))
    if any(name.startswith("preact.stage") for name in state):
        raise InputError(path, "it holds HybrIK's HRNet model, which is not supported", REMEDY)
    try:
        network = HybrIK(_architecture(state), *_skeleton(state))
        own = network.state_dict()
        optional = ("mean_points", "point_directions", "crop_size", "num_batches_tracked")
        network.load_state_dict(
            {name: state.get(name, value) if name.endswith(optional) else state[name] for name, value in own.items()}
        )
    except KeyError as error:
        raise InputError(path, f"it is no HybrIK checkpoint: it lacks the layer {error}", REMEDY) from None
    except (RuntimeError, IndexError, ValueError):
        raise InputError(path, "its layers have other sizes than HybrIK's on a ResNet-18 or -34", REMEDY) from None
    return network.eval()


def _state_dict(content: Any) -> dict[str, Tensor]:
    if not isinstance(content, dict):
        return {}
    layers = next((content[key] for key in ("state_dict", "model") if isinstance(content.get(key), dict)), content)
    return {
        str(name).removeprefix("module.").removeprefix("network."): torch.from_numpy(value)
        for name, value in layers.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "fi"
    }


def _architecture(state: dict[str, Tensor]) -> Architecture:
    heatmaps = state["final_layer.weight"]
    return Architecture(
        depth=34 if "preact.layer1.2.conv1.weight" in state else 18,
        width=len(state["preact.conv1.weight"]),
        crop_size=int(state.get("crop_size", Architecture.crop_size)),
        heatmap_channels=heatmaps.shape[1],
        depth_bins=len(heatmaps) // POINT_COUNT,
        hidden=len(state["fc1.weight"]),
    )


def _skeleton(state: dict[str, Tensor]) -> tuple[Tensor, Tensor]:
    if "mean_points" in state:
        return state["mean_points"], state["point_directions"]
    # The published checkpoint holds SMPL itself.
    mesh = torch.cat([state["smpl.v_template"][..., None], state["smpl.shapedirs"][..., :10]], dim=-1)
    points = torch.cat([torch.einsum("jv,vck->jck", state["smpl.J_regressor"], mesh), mesh[list(SMPL_TIP_VERTICES)]])
    return points[..., 0], points[..., 1:]
