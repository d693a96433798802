"""Hold an arm against gravity in a thousand poses at once. A soft controller sags, unless gravity is compensated."""

from pathlib import Path

import torch

import rbdyn

arm = rbdyn.Model.from_urdf(Path(__file__).with_name("arm.urdf"))
torch.manual_seed(0)
goal, dt = torch.randn(1000, arm.nq), 0.01


def worst_sag_m(compensate: bool) -> float:
    q, v = goal, torch.zeros(1000, arm.nv)
    for _ in range(200):
        holding = rbdyn.gravity_forces(arm, q) if compensate else None
        v = v + dt * rbdyn.implicit_pd(arm, q, v, goal, kp=40.0, kd=8.0, dt=dt, feedforward=holding).acceleration
        q = rbdyn.integrate(arm, q, v, dt)
    reached, wanted = (rbdyn.point_positions(arm, x, ["gripper"]) for x in (q, goal))
    return (reached - wanted).norm(dim=-1).max().item()


without, compensated = worst_sag_m(False), worst_sag_m(True)
print(f"The gripper sags by up to {1000 * without:.0f} mm, or {1000 * compensated:.3f} mm with gravity compensated.")
assert compensated < 1e-4 < 0.1 < without
