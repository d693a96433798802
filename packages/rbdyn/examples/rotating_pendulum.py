"""Foucault's pendulum on a turntable: seen from the table, the plane of its swing turns backwards at the same rate."""

import math

import torch

import rbdyn

pendulum = rbdyn.Model.from_arrays(
    parents=[-1],
    joint_types=["ball"],
    masses=[1.0],
    coms=[(0, 0, -1)],
    inertias=1e-3 * torch.eye(3)[None],
    points={"bob": 0},
    point_offsets=[(0, 0, -1)],
)
table_rate, dt = torch.tensor([0.0, 0.0, 0.2], dtype=torch.float64), 0.002  # rad/s and s
table = rbdyn.MovingFrame(angular_velocity=table_rate)

# Let go at rest in the room. A ball joint's velocity is relative to the table, in the pendulum's own axes.
q = rbdyn.integrate(pendulum, pendulum.neutral(), torch.tensor([0.0, -0.2, 0.0]))
v = -table_rate @ rbdyn.forward_kinematics(pendulum, q).rotations[0]
steps = 2000  # Two swings.
for _ in range(steps):
    v = v + dt * rbdyn.forward_dynamics(pendulum, q, v, torch.zeros_like(v), frame=table)
    q = rbdyn.integrate(pendulum, q, v, dt)

x, y, _ = rbdyn.point_positions(pendulum, q)[0].tolist()
swing, turned = math.degrees(math.atan2(y, x)), math.degrees(table_rate[2].item() * steps * dt)
print(f"The table turned by {turned:.1f} degrees, and the swing by {swing:.1f}.")
assert abs(swing + turned) < 0.5
