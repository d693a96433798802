"""The layout of HybrIK's published checkpoint, with random numbers in it; and rendered crops to train on."""

import numpy as np
import torch
from scipy.spatial.transform import Rotation

from dnd_data.body import load_body, pose_joints
from dnd_data.body.points import turn_root
from dnd_data.datasets.images import boxes_around, crop
from dnd_data.render import Lens, render_frames
from miniature import motion, smpl

FRAMES_OF_EACH = 20
# The left hip, knee, shoulder and elbow, in radians. As in people, knees and elbows bend one way only.
RANGES = {
    1: ((-0.9, -0.1, -0.1), (0.2, 0.1, 0.5)),
    4: ((0.0, 0.0, 0.0), (1.2, 0.0, 0.0)),
    16: ((-0.2, -0.6, -1.3), (0.2, 0.1, 1.0)),
    18: ((0.0, -1.2, 0.0), (0.0, 0.0, 0.0)),
}


def published_state():
    """Names and shapes are written out here, apart from the product's network."""
    layers, norms = {"preact.conv1": (64, 3, 7, 7)}, {"preact.bn1": 64}
    for stage, (blocks, width) in enumerate([(3, 64), (4, 128), (6, 256), (3, 512)], start=1):
        for block in range(blocks):
            name, narrows = f"preact.layer{stage}.{block}", stage > 1 and block == 0
            layers[f"{name}.conv1"] = (width, width // 2 if narrows else width, 3, 3)
            layers[f"{name}.conv2"] = (width, width, 3, 3)
            norms |= {f"{name}.bn1": width, f"{name}.bn2": width}
            if narrows:
                layers[f"{name}.downsample.0"], norms[f"{name}.downsample.1"] = (width, width // 2, 1, 1), width
    for index, inputs in ((0, 512), (3, 256), (6, 256)):
        layers[f"deconv_layers.{index}"], norms[f"deconv_layers.{index + 1}"] = (inputs, 256, 4, 4), 256
    heads = {"final_layer": (1856, 256, 1, 1), "fc1": (1024, 512), "fc2": (1024, 1024)}
    heads |= {"decshape": (10, 1024), "decphi": (46, 1024), "deccam": (3, 1024)}

    torch.manual_seed(0)
    state = {f"{name}.weight": 0.02 * (torch.rand(shape) - 0.5) for name, shape in (layers | heads).items()}
    state |= {f"{name}.bias": 0.01 * torch.rand(shape[0]) for name, shape in heads.items()}
    parts = ("weight", "bias", "running_mean", "running_var")
    state |= {f"{name}.{part}": 0.5 + torch.rand(width) for name, width in norms.items() for part in parts}
    state |= {"init_shape": 0.1 * torch.rand(10), "init_cam": torch.tensor([0.9, 0.0, 0.0])}
    body = {f"smpl.{name}": smpl.arrays()[name] for name in ("v_template", "shapedirs", "J_regressor")}
    return state | {name: torch.tensor(array, dtype=torch.float32) for name, array in body.items()}


def rendered_crops(seeds, size):
    """For each seed another person, outfit and room, in unrelated poses that roughly face the camera."""
    return [sample for seed in seeds for sample in _person(np.random.default_rng(seed), size)]


def _person(rng, size):
    body, lens, count = load_body(), Lens(1.7 * size, size, size), FRAMES_OF_EACH
    low, high = np.full((24, 3), -0.08), np.full((24, 3), 0.08)
    low[0, 1], high[0, 1] = -0.9, 0.9
    for left, (least, most) in RANGES.items():
        low[left], high[left] = least, most
        low[left + 1], high[left + 1] = np.sort(np.multiply([least, most], [1, -1, -1]), axis=0)
    poses = Rotation.from_rotvec(rng.uniform(low, high, (count, 24, 3)).reshape(-1, 3))
    rotations = turn_root(_tensor(poses.as_matrix().reshape(-1, 24, 3, 3)), _tensor(motion.Z_UP))
    betas, pelvis = _tensor(rng.normal(0, 0.5, 10)), _tensor([[0.0, 0.0, 1.0]] * count)
    turn = np.tile(motion.Z_UP @ motion.CAMERA_FROM_LEVEL, (count, 1, 1))
    eye = np.tile([0.0, -4.0, 1.0], (count, 1))
    images = render_frames(body, betas, rotations, pelvis, turn, eye, lens, rng)
    joints = (pose_joints(body.rest_joints(betas), rotations, pelvis)[1].numpy() - eye[:, None]) @ turn
    boxes = boxes_around(joints, lens.intrinsics, fps=1)
    for image, box, points, pose in zip(images, boxes, joints, turn_root(rotations, _tensor(turn).mT), strict=True):
        yield {
            "image": torch.from_numpy(crop(image, box, size)), "box": _tensor(box),
            "intrinsics": _tensor(lens.intrinsics), "joints": _tensor(points), "rotations": pose, "betas": betas,
            "has_joint": torch.ones(24, dtype=torch.bool), "has_rotations": torch.tensor(True),
        }  # fmt: skip


def _tensor(values):
    return torch.tensor(np.array(values), dtype=torch.float32)
