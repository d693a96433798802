"""Find the jumps that carry a quadruped to four places in the air, by gradient descent through its contacts."""

from pathlib import Path

import torch

import rbdyn

STEPS, KNOTS, DT = 40, 5, 0.01
dog = rbdyn.Model.from_mjcf(Path(__file__).with_name("quadruped.xml")).to(torch.float32)
standing = dog.keyframes["standing"]

goals = standing.repeat(4, 1)  # Each in the standing pose, and level.
goals[:, :3] += torch.tensor([(0.0, 0.0, 0.2), (0.15, 0.0, 0.15), (-0.15, 0.0, 0.15), (0.0, 0.1, 0.15)])


def jump(knots: torch.Tensor) -> rbdyn.StepResult:
    """`knots` (4, 12, KNOTS) shift the joints' PD targets over time [rad]."""
    q, v, state = standing.expand(4, -1), torch.zeros(4, dog.nv), None
    for shift in torch.nn.functional.interpolate(knots, STEPS, mode="linear", align_corners=True).unbind(-1):
        tau = torch.nn.functional.pad(80 * (standing[7:] + shift - q[:, 7:]), (6, 0))
        state = rbdyn.step(dog, q, v, tau.clamp(-dog.effort_limits, dog.effort_limits), DT, warm_start=state)
        q, v = state.q, state.v
    return state


knots = torch.zeros(4, 12, KNOTS, requires_grad=True)
optimiser = torch.optim.Adam([knots], lr=0.06, betas=(0.8, 0.95))
schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 100)
for _ in range(schedule.T_max):
    error = rbdyn.difference(dog, goals, jump(knots).q)
    loss = error[:, :3].square().sum() + 0.1 * error[:, 3:6].square().sum() + 1e-3 * error[:, 6:].square().sum()
    optimiser.zero_grad()
    loss.backward()
    knots.grad /= knots.grad.norm(dim=(1, 2), keepdim=True)  # It leaps where a foot starts to slip or lift.
    optimiser.step()
    schedule.step()

end = jump(knots.detach())
miss_m = (end.q - goals)[:, :3].norm(dim=-1).max().item()
print(f"After {STEPS * DT:.1f} s, each quadruped is in the air and within {1000 * miss_m:.0f} mm of its goal.")
assert miss_m < 0.05 and not end.contact_forces.any()
