"""The result of the pipeline, and its file, `motion.npz`."""

import zipfile
import zlib
from dataclasses import MISSING, dataclass, field, fields
from os import PathLike
from typing import Any, Self

import numpy as np

from dnd_data.errors import InputError
from dnd_data.files.atomic import atomic_write
from dnd_data.names import CONTACT_JOINTS, CONTACT_NAMES, JOINT_NAMES, PARENTS

FORMAT_VERSION = 1
MAX_UNPACKED_BYTES = 4 * 2**30

# T counts frames, C contacts, N notices and P points of the scene.
_LAYOUT: dict[str, tuple[type, tuple[int | str, ...]]] = {
    "format_version": (int, ()),
    "fps": (float, ()),
    "mass": (float, ()),
    "body": (str, ()),
    "time": (float, ("T",)),
    "poses": (float, ("T", 24, 3)),
    "trans": (float, ("T", 3)),
    "betas": (float, (10,)),
    "parents": (int, (24,)),
    "rest_joints": (float, (24, 3)),
    "segment_mass": (float, (24,)),
    "segment_com": (float, (24, 3)),
    "segment_inertia": (float, (24, 3, 3)),
    "joint_names": (str, (24,)),
    "joints_world": (float, ("T", 24, 3)),
    "joints_camera": (float, ("T", 24, 3)),
    "com": (float, ("T", 3)),
    "contact_names": (str, ("C",)),
    "contact_joints": (int, ("C",)),
    "contact": (float, ("T", "C")),
    "contact_points": (float, ("T", "C", 3)),
    "grf": (float, ("T", "C", 3)),
    "joint_torques": (float, ("T", 23, 3)),
    "residual": (float, ("T", 6)),
    "camera_rotation": (float, ("T", 3, 3)),
    "camera_position": (float, ("T", 3)),
    "observed": (bool, ("T",)),
    "reliable": (bool, ("T",)),
    "notices": (str, ("N",)),
    "intrinsics": (float, (3, 3)),
    "scene_points": (float, ("P", 3)),
    "scene_colours": (int, ("P", 3)),
    "foot_force_std": (float, ("T", 2, 3)),
    "leg_angle_std": (float, ("T", 2, 3)),
    "leg_moment_std": (float, ("T", 2, 3)),
}
_DTYPES = {float: np.float64, int: np.int64, bool: np.bool_, str: np.str_}
_ACCEPTED_KINDS = {float: "fiu", int: "iu", bool: "b", str: "U"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Motion:
    """One person's motion and forces, in SI units and a right-handed world with z up.

    T counts frames and C contacts. Rows hold NaN where the person is absent for long.
    """

    format_version: int = FORMAT_VERSION
    fps: float
    mass: float
    body: str
    """The name of the body model."""
    time: np.ndarray
    """(T,), seconds from the input's first frame."""

    poses: np.ndarray
    """(T, 24, 3), axis-angle, parent from child; the root's is into the world. At rest: a T, y up, facing +z."""
    trans: np.ndarray
    """(T, 3); the pelvis is at `rest_joints[0] + trans`."""
    betas: np.ndarray
    """(10,), the shape of the named body."""

    parents: np.ndarray = field(default_factory=lambda: np.array(PARENTS))
    """(24,)"""
    rest_joints: np.ndarray
    """(24, 3)"""
    segment_mass: np.ndarray
    """(24,)"""
    segment_com: np.ndarray
    """(24, 3), in each joint's frame."""
    segment_inertia: np.ndarray
    """(24, 3, 3), in each joint's frame, about the segment's centre of mass."""

    joint_names: tuple[str, ...] = JOINT_NAMES
    joints_world: np.ndarray
    """(T, 24, 3)"""
    joints_camera: np.ndarray
    """(T, 24, 3); x right, y down, z forward."""
    com: np.ndarray
    """(T, 3), the whole body's centre of mass."""

    contact_names: tuple[str, ...] = CONTACT_NAMES
    contact_joints: np.ndarray = field(default_factory=lambda: np.array(CONTACT_JOINTS))
    """(C,), the joint whose segment each force acts on."""
    contact: np.ndarray
    """(T, C), probability."""
    contact_points: np.ndarray
    """(T, C, 3), where each force acts."""
    grf: np.ndarray
    """(T, C, 3), the force on the body as applied, with no further weighting and no free moment."""
    joint_torques: np.ndarray
    """(T, 23, 3), the net moment of the parent on the child, in the child's frame. Row j belongs to joint j + 1."""
    residual: np.ndarray
    """(T, 6), the force, and the moment about the pelvis, that nothing explains."""

    camera_rotation: np.ndarray
    """(T, 3, 3), from the camera to the world."""
    camera_position: np.ndarray
    """(T, 3)"""
    intrinsics: np.ndarray | None = None
    """(3, 3), in pixels of the upright image, where there is one."""
    scene_points: np.ndarray | None = None
    """(P, 3), points of the background, where a travelling camera measured them."""
    scene_colours: np.ndarray | None = None
    """(P, 3), RGB from 0 to 255."""

    foot_force_std: np.ndarray | None = None
    """(T, 2, 3), the standard deviation of the error of the left and the right foot's force."""
    leg_angle_std: np.ndarray | None = None
    """(T, 2, 3), the same for each leg's hip, knee and ankle flexion, in radians."""
    leg_moment_std: np.ndarray | None = None
    """(T, 2, 3), the same for their flexion moments, in N·m."""

    observed: np.ndarray
    """(T,), the person was seen."""
    reliable: np.ndarray
    """(T,), the forces can be trusted."""
    notices: tuple[str, ...] = ()
    """What was assumed, and why frames are unreliable, one sentence each."""

    def __post_init__(self) -> None:
        sizes: dict[str, int] = {}
        optional = {f.name for f in fields(self) if f.default is None}
        for name in _LAYOUT:
            if name not in optional or getattr(self, name) is not None:
                object.__setattr__(self, name, _conform(name, getattr(self, name), sizes))
        self._check_values()

    def _check_values(self) -> None:
        if not len(self):
            raise ValueError("it has no frames")
        for name in ("fps", "mass"):
            if not 0 < getattr(self, name) < np.inf:
                raise ValueError(f"`{name}` is {getattr(self, name)}, not a positive number")
        if tuple(self.parents) != PARENTS or self.joint_names != JOINT_NAMES:
            raise ValueError("`parents` and `joint_names` do not describe SMPL's 24 joints")
        if self.contact_names[: len(CONTACT_NAMES)] != CONTACT_NAMES:
            raise ValueError(f"`contact_names` does not start with {', '.join(CONTACT_NAMES)}")
        if not np.isin(self.contact_joints, np.arange(len(PARENTS))).all():
            raise ValueError("`contact_joints` holds a number that is no joint")

    def __len__(self) -> int:
        return len(self.time)

    def __repr__(self) -> str:
        return f"Motion({len(self)} frames at {self.fps:g} Hz, {self.mass:.1f} kg, body={self.body!r})"

    @property
    def present(self) -> np.ndarray:
        """(T,), the rows that hold a pose: those observed, and the short gaps that were bridged."""
        return np.isfinite(self.poses).all(axis=(1, 2)) & np.isfinite(self.trans).all(axis=1)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a `motion.npz`, under exactly this name. An earlier file is replaced whole or not at all."""
        arrays: dict[str, Any] = {
            name: np.asarray(getattr(self, name), dtype=_DTYPES[kind])
            for name, (kind, _) in _LAYOUT.items()
            if getattr(self, name) is not None
        }
        with atomic_write(path) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Self:
        """Read a `motion.npz`, or raise `InputError`. No code in the file is run."""
        remedy = "Give a motion.npz that `dnd run` wrote"
        arrays = _read_arrays(path, remedy)
        if "format_version" not in arrays:
            raise InputError(path, "it is not a result: it has no `format_version`", remedy)
        if (version := arrays["format_version"].tolist()) != FORMAT_VERSION:
            cause = f"its format is version {version!r}, and this program reads version {FORMAT_VERSION}"
            raise InputError(path, cause, "Update D&D, or make the result again")
        required = [f.name for f in fields(cls) if f.default is MISSING and f.default_factory is MISSING]
        if missing := [name for name in required if name not in arrays]:
            raise InputError(path, f"it lacks {', '.join(f'`{name}`' for name in missing)}", remedy)
        try:
            return cls(**arrays)
        except ValueError as error:
            raise InputError(path, str(error), remedy) from None


def _conform(name: str, value: Any, sizes: dict[str, int]) -> Any:
    """`value` in the type that the layout gives it. The first array with a named axis sets its size in `sizes`."""
    kind, shape = _LAYOUT[name]
    array = np.asarray(value)
    if array.size and array.dtype.kind not in _ACCEPTED_KINDS[kind]:
        raise ValueError(f"`{name}` holds {array.dtype}, not {kind.__name__}")
    for axis, size in zip(shape, array.shape, strict=False):
        if isinstance(axis, str):
            sizes.setdefault(axis, size)
    expected = tuple(sizes.get(axis, axis) if isinstance(axis, str) else axis for axis in shape)
    if array.shape != expected:
        raise ValueError(f"`{name}` has shape {array.shape}, not {expected}")
    if not shape:
        return kind(array.item())
    return tuple(array.tolist()) if kind is str else array.astype(_DTYPES[kind], copy=False)


def _read_arrays(path: str | PathLike[str], remedy: str) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [m for m in archive.infolist() if m.filename.removesuffix(".npy") in _LAYOUT]
            if sum(member.file_size for member in members) > MAX_UNPACKED_BYTES:
                raise InputError(path, f"it unpacks to more than {MAX_UNPACKED_BYTES // 2**30} GiB", remedy)
            arrays = {}
            for member in members:
                with archive.open(member) as file:
                    arrays[member.filename.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
            return arrays
    except InputError:
        raise
    except OSError as error:
        raise InputError(path, f"it cannot be read ({error.strerror or error})", remedy) from None
    except (zipfile.BadZipFile, zlib.error, ValueError, EOFError, MemoryError, RuntimeError) as error:
        raise InputError(path, f"it is not a whole .npz file of plain arrays ({error})", remedy) from None
