"""A thousand quadrupeds stand under PD control, are each pushed another way, and recover."""

from pathlib import Path

import torch

import rbdyn

COUNT, DT = 1000, 0.005
dog = rbdyn.Model.from_mjcf(Path(__file__).with_name("quadruped.xml")).to(torch.float32)
standing = dog.keyframes["standing"]

torch.manual_seed(0)
dogs = dog.replace(masses=dog.masses * torch.empty(COUNT, len(dog.masses)).uniform_(0.8, 1.2))
dogs = dogs.replace(damping=torch.tensor([0.0] * 6 + [5.0] * 12))  # The controller's D, which `step` takes implicitly.
friction = torch.empty(COUNT, 1).uniform_(0.5, 1.0)
heading = 2 * torch.pi * torch.rand(COUNT)
push_newtons = 70 * torch.stack([heading.cos(), heading.sin(), torch.zeros(COUNT)], dim=-1)


def advance(q: torch.Tensor, v: torch.Tensor, seconds: float, **loads: dict) -> rbdyn.StepResult:
    state = None
    for _ in range(round(seconds / DT)):
        tau = torch.nn.functional.pad(80 * (standing[7:] - q[:, 7:]), (6, 0))  # Nothing drives the base.
        tau = tau.clamp(-dog.effort_limits, dog.effort_limits)
        state = rbdyn.step(dogs, q, v, tau, DT, friction=friction, warm_start=state, **loads)
        q, v = state.q, state.v
    return state


def speed(state: rbdyn.StepResult) -> torch.Tensor:
    return state.v[:, :3].norm(dim=-1)


settled = advance(standing.expand(COUNT, -1), torch.zeros(COUNT, dog.nv), 0.5)
pushed = advance(settled.q, settled.v, 0.15, forces={"trunk": push_newtons})
end = advance(pushed.q, pushed.v, 2.0)

is_level = rbdyn.forward_kinematics(dog, end.q, ["trunk"]).rotations[:, 0, 2, 2] > 0.99
is_on_all_feet = (end.contact_forces[..., 2] > 0).all(dim=-1)
recovered = int((is_level & is_on_all_feet & (speed(end) < 0.02)).sum())
print(f"Pushed to {speed(pushed).mean():.2f} m/s on average, {recovered} of {COUNT} stand still two seconds later.")
assert speed(pushed).min() > 0.2 and recovered == COUNT
