"""The detector's two short cuts, against the whole network."""

import numpy as np
import pytest
import torch
from ai_edge_litert.interpreter import Interpreter

from dnd.video.blazepose import OTHER_SIDE, BlazePose, Crop, Pyramid
from dnd.video.detector_files import load_weights
from dnd.video.pruning import keep_outputs
from dnd_data.body import load_body
from dnd_data.procedural import squat
from dnd_data.render import Lens, render_frames
from dnd_data.simulate.cameras import look_at


def outputs(model, patch):
    interpreter = Interpreter(model_content=model, num_threads=1)
    interpreter.allocate_tensors()
    interpreter.set_tensor(interpreter.get_input_details()[0]["index"], patch)
    interpreter.invoke()
    return {tuple(d["shape"][1:]): interpreter.get_tensor(d["index"]) for d in interpreter.get_output_details()}


def test_a_pruned_model_gives_the_same_numbers_for_the_outputs_that_it_keeps():
    model, patch = load_weights().landmarker, np.random.default_rng(0).random((1, 256, 256, 3), np.float32)
    whole, pruned = outputs(model, patch), outputs(keep_outputs(model, [(195,), (64, 64, 39)]), patch)
    assert set(pruned) == {(195,), (64, 64, 39)} < set(whole)
    assert all(np.array_equal(values, whole[shape]) for shape, values in pruned.items())


@pytest.mark.parametrize("content", [b"", b"not a model at all", bytes(range(256)) * 4])
def test_other_bytes_are_no_model(content):
    with pytest.raises(ValueError, match="not a LiteRT model"):
        keep_outputs(content, [(1,)])


def test_the_mirrored_reading_names_the_same_places_and_sides():
    body, rng, eye = load_body(), np.random.default_rng(0), np.array([[2.0, -2.5, 1.3]])
    track = squat(body, np.zeros(10), rng, seconds=1.0, fps=30.0)
    pose = (torch.from_numpy(x).float() for x in (track.betas, track.rotations[:1], track.pelvis[:1]))
    (image,) = render_frames(body, *pose, look_at(eye, track.pelvis[:1]), eye, Lens(500.0, 320, 360), rng)
    detector, cut = BlazePose(), Pyramid(image).cut
    crop = detector.follow(cut, Crop(170, 180, 360, 0.2)).crop
    plain, mirrored = (detector.follow(cut, crop, mirrored=flag) for flag in (False, True))
    difference = (plain.pixels - mirrored.pixels) * 256 / crop.side
    assert 0 < np.abs(difference).mean() < 2
    assert abs(difference[:, 0].mean()) < 1.5  # Half a heatmap cell of offset would make this 4.
    assert np.abs(plain.shape - mirrored.shape).mean() < 0.5 * np.abs(plain.shape - mirrored.shape[OTHER_SIDE]).mean()
