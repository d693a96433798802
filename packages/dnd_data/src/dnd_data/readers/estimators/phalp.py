"""The `demo_<video>.pkl` of 4D-Humans, which its tracker PHALP writes: each frame's people in the camera frame."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from dnd_data.readers.estimators.fields import Fields
from dnd_data.readers.estimators.lens import choose_lens
from dnd_data.readers.estimators.result import Person, Result

FOCAL_PER_LONG_SIDE = 5000 / 256


def parse(path: Path, content: dict[Any, Any], focal_px: float | None) -> Result:
    whole = Fields(path, "4D-Humans", content)
    images = [whole.within(image) for image in content.values()]
    clock = whole.within({key: [image[key] for image in images] for key in ("time", "shot")})
    frames, starts_shot = clock.frames("time", len(images)), clock.rows("shot", len(images)) > 0
    everyone = _by_person(images, frames)
    if not everyone:
        return Result(estimator=whole.estimator, people=[], up=None)
    sizes = np.concatenate([fields.rows("size", None, 2)[:, ::-1] for fields in everyone])
    intrinsics, notice = choose_lens(whole, sizes, focal_px)
    nearer = intrinsics[0, 0] / (FOCAL_PER_LONG_SIDE * 2 * intrinsics[:2, 2].max())
    return Result(
        estimator=whole.estimator,
        people=[_person(fields, nearer) for fields in everyone],
        up=None,
        frame_count=int(frames.max()) + 1,
        cuts=tuple(sorted(int(frame) for frame in frames[starts_shot] if frame > 0)),
        intrinsics=intrinsics,
        notices=(notice,),
    )


def _by_person(images: list[Fields], frames: np.ndarray) -> list[Fields]:
    """Each person's sightings, as a list for each key."""
    people: dict[float, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for image, frame in zip(images, frames, strict=True):
        identities = image.rows("tid", None)
        if not len(identities):
            continue
        lists = [image[key] for key in ("smpl", "camera", "size")]
        if not all(isinstance(each, list) and len(each) == len(identities) for each in lists):
            raise image.error(f"frame {frame} has not one smpl, camera and size for each tid")
        ages = image.rows("tracked_time", len(identities))
        for identity, age, smpl, camera, size in zip(identities, ages, *lists, strict=True):
            if age == 0:  # Otherwise it is a stale copy of someone unseen.
                parameters = {key: image.within(smpl)[key] for key in ("global_orient", "body_pose", "betas")}
                for key, value in {"time": frame, "camera": camera, "size": size, **parameters}.items():
                    people[identity][key].append(value)
    return [images[0].within(lists) for lists in people.values()]


def _person(fields: Fields, nearer: float) -> Person:
    transl = fields.rows("camera", None, 3) * [1, 1, nearer]
    root, others = fields.matrices("global_orient", len(transl), 1), fields.matrices("body_pose", len(transl), 23)
    frames, rotations = fields.frames("time", len(transl)), np.concatenate([root, others], axis=1)
    return Person(frames=frames, rotations=rotations, transl=transl, betas=fields.betas("betas"))
