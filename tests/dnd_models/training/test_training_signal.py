"""What the losses reach through the rollout."""

from dataclasses import fields

import pytest
import torch
from support.filmed import batch, tiny_module

from dnd_models.config import LossWeights, Method
from dnd_models.planning.course import contact_states

MOTION_ONLY = {field.name: 0.0 for field in fields(LossWeights)} | {"pose_3d": 1.0, "translation": 1.0}


def gradient_size(layer):
    return 0.0 if layer.weight.grad is None else float(layer.weight.grad.norm())


def test_the_loss_reaches_every_head_through_the_rollout():
    module = tiny_module(version=2)
    module.losses(batch())["loss"].backward()
    network = module.model.network
    heads = {**network.dynet.heads, **network.controller.heads, **dict(network.lifter.named_children())}
    del heads["trunk"]
    assert len(heads) == 22
    assert [name for name, head in heads.items() if not 0 < gradient_size(head) < torch.inf] == []


def test_the_gains_and_root_actuation_act_only_through_the_rollout():
    module = tiny_module()
    module.losses(batch(), rollout=False)["loss"].backward()
    network = module.model.network
    heads = [network.controller.heads[name] for name in ("stiffness", "damping", "offset")]
    assert [gradient_size(head) for head in (*heads, network.dynet.heads["root_actuation"])] == [0] * 4


def test_motion_error_alone_trains_the_contact_head():
    module = tiny_module(LossWeights(**MOTION_ONLY))
    module.losses(batch())["loss"].backward()
    assert gradient_size(module.model.network.dynet.heads["contact"]) > 0


@pytest.mark.parametrize(("sampling", "passes"), [("gumbel", True), ("expected", True), ("threshold", False)])
def test_a_hard_threshold_stops_the_contact_gradient_that_sampling_passes(sampling, passes):
    logits = torch.zeros(2, 4, requires_grad=True)
    assert contact_states(logits, Method(contact_sampling=sampling), sample=True).requires_grad == passes


@pytest.mark.parametrize(
    "method",
    [
        {"inertial_forces": False},
        {"attention": False},
        {"planner": False},
        {"balance": False},
        {"rollout": False},
        {"predicts": "accelerations"},
        {"predicts": "velocities"},
        {"joints": "euler"},
        {"extra_contacts": ("left_hand", "right_hip")},
    ],
    ids=str,
)
def test_each_variant_changes_the_motion_and_can_be_trained(method):
    module, given = tiny_module(**method), batch(frames=6)
    loss = module.losses(given)["loss"]
    loss.backward()
    assert all(weight.grad.isfinite().all() for weight in module.parameters() if weight.grad is not None)
    assert loss != tiny_module().losses(given)["loss"]


def test_a_loss_ignores_labels_that_are_marked_absent():
    module, given = tiny_module().eval(), batch()
    given["has_force"] = torch.tensor([True, False, True])
    before = module.losses(given, rollout=False)["force"]
    given["force"][1] += 5
    assert module.losses(given, rollout=False)["force"] == before
    given["force"][0] += 5
    assert module.losses(given, rollout=False)["force"] > before + 1
