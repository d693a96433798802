"""Find the mass of a payload from noisy joint torques, by gradient descent through inverse dynamics."""

import torch

import rbdyn

# An arm of three links, with a point mass fixed to its end.
arm = rbdyn.Model.from_arrays(
    parents=[-1, 0, 1, 2],
    joint_types=["revolute", "revolute", "revolute", "fixed"],
    axes=[(0, 0, 1), (0, 1, 0), (0, 1, 0), (0, 0, 1)],
    offsets=[(0, 0, 0), (0, 0, 0.2), (0.4, 0, 0), (0.3, 0, 0)],
    coms=[(0, 0, 0.1), (0.2, 0, 0), (0.15, 0, 0), (0, 0, 0)],
    inertias=torch.tensor([0.02, 0.03, 0.008, 0.0])[:, None, None] * torch.eye(3),
)
torch.manual_seed(0)
q, v, a = torch.randn(3, 500, arm.nv)


def torques(payload_kg: torch.Tensor) -> torch.Tensor:
    masses = torch.cat([torch.tensor([3.0, 2.0, 1.0]), payload_kg])
    return rbdyn.inverse_dynamics(arm.replace(masses=masses), q, v, a)


true_kg = 0.75
measured = torques(torch.tensor([true_kg])) + 0.5 * torch.randn_like(a)

payload_kg = torch.zeros(1, requires_grad=True)
for _ in range(50):
    loss = (torques(payload_kg) - measured).square().mean()
    with torch.no_grad():
        payload_kg -= 0.03 * torch.autograd.grad(loss, payload_kg)[0]

print(f"The payload is {true_kg} kg, and was found to be {payload_kg.item():.3f} kg.")
assert abs(payload_kg.item() - true_kg) < 0.02
