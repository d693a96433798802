"""The benchmark's models, and the same work in rbdyn, Pinocchio, MuJoCo and adam-robotics."""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import mujoco
import numpy as np
import pinocchio as pin
import torch
from torch import Tensor

import rbdyn

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests" / "rbdyn"))
from mujoco_twin import GYMNASIUM, MujocoTwin
from rigid_models import G1, QUADRUPED, Twin, human, human_arrays, random_state

Work = Callable[[], Any]
INVERSE, FORWARD, GRADIENT, INERTIA = WORKS = (
    "Inverse dynamics",
    "Forward dynamics",
    "Inverse dynamics with its gradient",
    "Inertia matrix",
)
JACOBIANS, JACREV = "`forward_dynamics_derivatives`", "`vmap(jacrev(forward_dynamics))`"
_STIFFNESS, _DT = 80.0, 0.002
warnings.filterwarnings("ignore", ".*rbdyn does not model")


class Subject:
    """The human (75 degrees of freedom) or the Unitree G1 (35), each floating, with four points on its feet."""

    def __init__(self, name: str) -> None:
        self.name = name
        if name == "human":
            self.model, self.twin = human(), Twin.from_arrays(human_arrays())
            return
        model = rbdyn.Model.from_urdf(G1, floating_base=True)
        self.twin = Twin(model, pin.buildModelFromUrdf(str(G1), pin.JointModelFreeFlyer()))
        for side in ("left", "right"):
            for part, x in (("heel", -0.05), ("toe", 0.12)):
                model = model.with_point(f"{side}_{part}", f"{side}_ankle_roll_link", (x, 0.0, -0.03))
        self.model = model.select_points(model.point_names[-4:])

    def pinocchio(self, work: str, batch: int) -> Work:
        """Also checks that Pinocchio has been given the same problem."""
        model, data, pool = self.twin.model, self.twin.data, pin.ModelPool(self.twin.model, 1)
        state = random_state(self.model, (batch,))
        rows = [(self.twin.q(q), self.twin.v(v), self.twin.v(a)) for q, v, a in zip(*state, strict=True)]
        q, v, a = (np.array(column).T for column in zip(*rows, strict=True))
        if work in (INVERSE, FORWARD):
            function, result = pin.rneaInParallel if work == INVERSE else pin.abaInParallel, np.zeros_like(v)
            function(1, pool, q, v, a, result)
            expected = ours(self.model, work, batch, torch.float64)()
            torch.testing.assert_close(self.twin.vector(result.T), expected, rtol=1e-6, atol=1e-6)
            return lambda: function(1, pool, q, v, a, result)

        def one_by_one() -> None:
            for row in rows:
                pin.crba(model, data, row[0]) if work == INERTIA else pin.computeRNEADerivatives(model, data, *row)

        return one_by_one

    def whole_jacobians(self, batch: int) -> tuple[Work, float]:
        """Pinocchio's of forward dynamics, and the most that ours differ from one of them, over its largest entry."""
        twin, state = self.twin, random_state(self.model, (batch,))
        rows = [(twin.q(q), twin.v(v), twin.v(tau)) for q, v, tau in zip(*state, strict=True)]
        found, differences = rbdyn.forward_dynamics_derivatives(self.model, *state), []
        for sample, row in enumerate(rows):
            expected = map(twin.matrix, pin.computeABADerivatives(twin.model, twin.data, *row))
            differences += [(x[sample] - y).abs().max() / y.abs().max() for x, y in zip(found, expected, strict=True)]

        def one_by_one() -> None:
            for row in rows:
                pin.computeABADerivatives(twin.model, twin.data, *row)

        return one_by_one, float(max(differences))

    def adam(self, work: str) -> Work:
        """At batch 1, in float32. Its inverse dynamics takes no accelerations, and so does less."""
        robot, base = self._adam_robot, torch.eye(4)[None]
        q, v, tau = torch.randn(3, 1, robot.NDoF)
        twist = torch.randn(1, 6)
        if work == GRADIENT:
            leaves = [x.requires_grad_() for x in (q, twist, v)]
            return lambda: torch.autograd.grad(robot.bias_force(base, *leaves).square().sum(), leaves)
        return {
            INVERSE: lambda: robot.bias_force(base, q, twist, v),
            FORWARD: lambda: robot.aba(base, q, twist, v, tau),
            INERTIA: lambda: robot.mass_matrix(base, q),
        }[work]

    @cached_property
    def _adam_robot(self) -> Any:
        from adam.pytorch import KinDynComputationsBatch

        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "robot.urdf"
            path.write_text(_hinged_human() if self.name == "human" else _with_origins(G1))
            joints = list(rbdyn.Model.from_urdf(path).joint_names)
            return KinDynComputationsBatch(str(path), joints, device=torch.device("cpu"))


class Quadruped:
    """Springs in its joints hold it up. It has the same limits, damping and geoms in both engines.

    Each engine starts its solver from the last step's forces. MuJoCo has its default solver, and Euler's integrator.
    """

    def __init__(self, name: str) -> None:
        path = QUADRUPED if name == "quadruped" else GYMNASIUM / f"{name}.xml"
        self.model = model = rbdyn.Model.from_mjcf(path)
        self.pose = model.keyframes.get("standing")
        if self.pose is None:
            self.pose = model.keyframes["default"].clone()
            self.pose[7:] = (model.lower_limits + model.upper_limits)[6:] / 2
        self.twin = MujocoTwin(model, path)
        theirs = self.twin.model
        theirs.opt.disableflags &= ~int(mujoco.mjtDisableBit.mjDSBL_CONSTRAINT)
        theirs.opt.integrator, theirs.opt.timestep = mujoco.mjtIntegrator.mjINT_EULER, _DT
        theirs.jnt_stiffness[1:], theirs.qpos_spring[:] = _STIFFNESS, self.twin.qpos(self.pose)
        self.twin.set_state(self.pose)
        mujoco.mj_step(theirs, self.twin.data, 2000)
        assert self.twin.data.ncon == 4
        self.at_rest = torch.from_numpy(self.twin.data.qpos[self.twin.q_order])

    def mujoco(self, kicks: Tensor, steps: int) -> Work:
        """From rest, after each kick (K, nv). One call takes all its steps, which spares MuJoCo Python."""
        model, data = self.twin.model, self.twin.data
        qpos, qvels = self.twin.qpos(self.at_rest), [self.twin.qvel(self.at_rest, kick) for kick in kicks]

        def work() -> None:
            for qvel in qvels:
                data.qpos, data.qvel = qpos, qvel
                mujoco.mj_step(model, data, steps)

        return work

    def ours(self, kicks: Tensor, steps: int, dtype: torch.dtype) -> Work:
        """The same K × `steps` steps as one batch, shuffled. Gives the step's result."""
        model, pose = self.model.to(dtype), self.pose.to(dtype)

        def advance(last: rbdyn.StepResult) -> rbdyn.StepResult:
            tau = torch.nn.functional.pad(_STIFFNESS * (pose[7:] - last.q[..., 7:]), (6, 0))
            return rbdyn.step(model, last.q, last.v, tau, _DT, warm_start=last)

        rest = pose.new_zeros(len(kicks), model.nv)
        state = rbdyn.step(model, self.at_rest.to(dtype), rest, rest, _DT)
        for _ in range(300):
            state = advance(state)
        torch.testing.assert_close(state.contact_forces[0, :, 2].sum(), 9.81 * model.masses.sum(), rtol=0.05, atol=0)
        states = [state._replace(v=state.v + kicks.to(dtype))]
        for _ in range(steps - 1):
            states.append(advance(states[-1]))
        order = torch.randperm(len(kicks) * steps, generator=torch.Generator().manual_seed(0))
        return partial(advance, rbdyn.StepResult(*(torch.cat(x)[order] for x in zip(*states, strict=True))))


def transformed(model: rbdyn.Model, work: str, batch: int) -> list[Work]:
    """In float32: the plain call, the same under `vmap` and under `torch.compile`, and beside an empty `vmap`."""
    state = [x.float().contiguous() for x in random_state(model, (batch,))]
    model, dynamics = model.to(torch.float32), rbdyn.inverse_dynamics if work == INVERSE else rbdyn.forward_dynamics

    def plain(q: Tensor, v: Tensor, x: Tensor) -> Tensor:
        return dynamics(model, q, v, x)

    torch.compiler.reset()
    works = [partial(f, *state) for f in (plain, torch.vmap(plain), torch.compile(plain, fullgraph=True))]
    assert all(torch.allclose(x(), works[0](), rtol=1e-3, atol=1e-2) for x in works)
    empty = torch.vmap(lambda q, v, x: x)
    return [*works, lambda: (plain(*state), empty(*state))]


def ours(model: rbdyn.Model, work: str, batch: int, dtype: torch.dtype) -> Work:
    """Through the public functions, from ordinary tensors to freshly allocated ones."""
    q, v, a = (x.to(dtype).contiguous() for x in random_state(model, (batch,)))
    model = model.to(dtype)
    if work == GRADIENT:
        leaves: list[Tensor] = [x.requires_grad_() for x in (q, v, a)]
        return lambda: torch.autograd.grad(rbdyn.inverse_dynamics(model, q, v, a).square().sum(), leaves)
    return {
        INVERSE: lambda: rbdyn.inverse_dynamics(model, q, v, a),
        FORWARD: lambda: rbdyn.forward_dynamics(model, q, v, a),
        INERTIA: lambda: rbdyn.mass_matrix(model, q),
        JACOBIANS: lambda: rbdyn.forward_dynamics_derivatives(model, q, v, a),
        JACREV: lambda: torch.vmap(torch.func.jacrev(partial(rbdyn.forward_dynamics, model), (0, 1, 2)))(q, v, a),
    }[work]


def update(model: rbdyn.Model, solver: Any, batch: int, dtype: torch.dtype) -> Work:
    """The constrained update, forwards and backwards. Gives the new velocity."""
    q, v, _ = random_state(model, (batch,))
    problem = rbdyn.mass_matrix(model, q), v, rbdyn.point_jacobians(model, q), torch.full((batch, 4, 3), 60.0)
    leaves = [x.float().to(dtype).contiguous().requires_grad_() for x in problem]  # The same numbers in any dtype.

    def work() -> Tensor:
        velocity = rbdyn.constrained_update(*leaves, solver=solver).velocity
        torch.autograd.grad(velocity.square().sum(), leaves)
        return velocity.detach()

    return work


def chain(joints: int) -> rbdyn.Model:
    rng = np.random.default_rng(0)
    offsets, coms, axes = rng.normal(0, 0.1, (3, joints, 3))
    masses, inertias = np.ones(joints), np.tile(0.01 * np.eye(3), (joints, 1, 1))
    return rbdyn.Model.from_arrays(
        range(-1, joints - 1),
        ["revolute"] * joints,
        offsets=offsets,
        masses=masses,
        coms=coms,
        inertias=inertias,
        axes=axes,
    )


def _hinged_human() -> str:
    """A URDF with three hinges for each ball joint, which adam lacks."""
    arrays, parts = human_arrays(), []

    def link(name: str, mass: float, com: np.ndarray, inertia: np.ndarray) -> str:
        entries = " ".join(f'i{"xyz"[i]}{"xyz"[j]}="{inertia[i, j]}"' for i in range(3) for j in range(i, 3))
        inertial = f'<mass value="{mass}"/><origin xyz="{_words(com)}" rpy="0 0 0"/><inertia {entries}/>'
        return f'<link name="{name}"><inertial>{inertial}</inertial></link>'

    for body, parent in enumerate(arrays["parents"]):
        parts.append(link(f"b{body}", *(arrays[key][body] for key in ("masses", "coms", "inertias"))))
        names = [f"b{parent}", f"b{body}x", f"b{body}y", f"b{body}"]
        for i in range(3 if parent >= 0 else 0):
            if i < 2:
                parts.append(link(names[i + 1], 0.0, np.zeros(3), np.zeros((3, 3))))
            parts.append(
                f'<joint name="j{body}_{i}" type="continuous"><parent link="{names[i]}"/><child link="{names[i + 1]}"/>'
                f'<origin xyz="{_words(arrays["offsets"][body] * (i == 0))}" rpy="0 0 0"/>'
                f'<axis xyz="{_words(np.eye(3)[i])}"/></joint>'
            )
    return f'<robot name="human">{"".join(parts)}</robot>'


def _with_origins(path: Path) -> str:
    """A URDF with the origins that adam insists on, and without the attributes that it warns of."""
    robot = ElementTree.parse(path).getroot()
    for joint in robot.findall("joint"):
        joint.attrib.pop("dont_collapse", None)
        if joint.find("origin") is None:
            ElementTree.SubElement(joint, "origin", xyz="0 0 0", rpy="0 0 0")
    return ElementTree.tostring(robot, encoding="unicode")


def _words(numbers: np.ndarray) -> str:
    return " ".join(map(str, numbers))
