"""Motion from positions alone, by automatic differentiation: a yardstick that uses no Jacobian and no recursion."""

import roma
import torch
from rigid_models import normal

import rbdyn


def rate(function):
    """The derivative with respect to time, as a function of time."""
    return lambda t: torch.func.jvp(function, (t,), (torch.ones_like(t),))[1]


def vee(matrix):
    return torch.stack([matrix[..., 2, 1], matrix[..., 0, 2], matrix[..., 1, 0]], dim=-1)


def body_twist(rotation, position):
    """The velocity of a frame in its own axes, linear part first, as a function of time."""
    return lambda t: torch.cat([rotation(t).T @ rate(position)(t), vee(rotation(t).T @ rate(rotation)(t))])


def wandering_frame(seed):
    """A rotation and a position, as functions of time, with no axis fixed."""
    turn, shift = normal(2, 3, 3, seed=seed)

    def powers(t):
        return torch.stack([torch.ones_like(t), t, t * t])

    return lambda t: roma.euler_to_rotmat("ZYX", powers(t) @ turn), lambda t: powers(t) @ shift


def base_state(rotation, position, joints, t):
    """q, v and a of a model whose base follows this frame, while its joints have the state `joints`."""
    twist = body_twist(rotation, position)
    base = torch.cat([position(t), roma.rotmat_to_unitquat(rotation(t))]), twist(t), rate(twist)(t)
    return [torch.cat([first, rest[len(first) :]]) for first, rest in zip(base, joints, strict=True)]


def filmed_from_a_tumbling_camera(joints):
    """One motion's state in the world and in the camera, the camera's own motion, and its rotation."""
    (turn, place), (camera, camera_place) = wandering_frame(1), wandering_frame(2)
    now = torch.tensor(0.4, dtype=torch.float64)
    seen = (lambda t: camera(t).T @ turn(t)), (lambda t: camera(t).T @ (place(t) - camera_place(t)))
    twist = body_twist(camera, camera_place)
    frame = rbdyn.MovingFrame(camera(now).T @ rate(rate(camera_place))(now), twist(now)[3:], rate(twist)(now)[3:])
    return base_state(turn, place, joints, now), base_state(*seen, joints, now), frame, camera(now)


def segment_velocities(model, q, v):
    """Each body's rotation and centre of mass, that centre's velocity, and its angular velocity."""

    def segments(t):
        rotations, positions = rbdyn.forward_kinematics(model, rbdyn.integrate(model, q, v * t))
        return rotations, positions + (rotations @ model.coms[..., None])[..., 0]

    zero = q.new_zeros(())
    (rotations, centres), (turning, velocities) = torch.func.jvp(segments, (zero,), (zero + 1,))
    return rotations, centres, velocities, vee(turning @ rotations.mT)
