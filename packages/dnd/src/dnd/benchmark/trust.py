"""Whether `reliable` can be relied on: sound inputs are damaged, and each result is held against the sound one's."""

from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np
from tqdm import tqdm

from dnd.analysis.anatomy import SIDES, joint_coordinates, leg_moments
from dnd.benchmark import damage
from dnd.benchmark.scores import Estimator, Scores
from dnd.benchmark.simulated import FPS, film_keypoints
from dnd_data.body import Body
from dnd_data.body.points import body_keypoints
from dnd_data.errors import InputError
from dnd_data.labels.takes import Take
from dnd_data.motion import Motion
from dnd_data.names import KEYPOINT_NAMES
from dnd_data.records import KeypointTrack, PoseTrack, Track

MASS_KG, LONGEST_S = 70.0, 4.0
WRONG_MOMENT_N_M_KG, WRONG_KNEE = 0.5, np.radians(20)
_AIRBORNE_SHARE = 0.1  # Of the frames of a take that counts as running or hopping.

# Each with the kinds of input that it befalls.
DAMAGES: dict[str, tuple[damage.Damage, tuple[str, ...]]] = {
    "stray point": (damage.stray_point, ("markers", "filmed")),
    "sliding point": (damage.sliding_point, ("markers", "filmed")),
    "jumping body": (damage.jumping_body, ("markers", "poses")),
    "swapped legs": (damage.swapped_legs, ("markers", "poses", "filmed")),
    "hidden legs": (damage.hidden_legs, ("markers", "filmed")),
    "slow motion": (damage.slowed, ("markers", "poses", "filmed")),
    "sped up": (damage.sped_up, ("markers", "poses", "filmed")),
    "tilted world": (damage.tilted, ("markers", "poses")),
    "drifting world": (damage.drifting, ("poses",)),
}
_UNMARKED = np.isin(KEYPOINT_NAMES, ["left_foot", "right_foot", "neck", "head"])


def score_trust(takes: list[Take], body: Body, run: Estimator, title: str, damages_per_take: int = 3) -> Scores:
    """Shares are of all frames together. The kinds of damage take turns, at strengths drawn from a fixed seed."""
    sound: dict[str, Counter[str]] = defaultdict(Counter)
    damaged = {name: Counter[str]() for name in DAMAGES}
    for index, take in enumerate(tqdm(takes, desc=title, leave=False, disable=None)):
        rng = np.random.default_rng(index)
        inputs = sound_inputs(take, body, rng)
        references = {kind: run(track, MASS_KG) for kind, track in inputs.items()}
        has_flight = (take.contact.sum(1) == 0).float().mean() > _AIRBORNE_SHARE
        for kind, reference in references.items():
            for group in (kind, f"{kind}, running and hopping") if has_flight else (kind,):
                sound[group].update(frames=len(reference), reliable=int(reference.reliable.sum()))
        for turn in range(index * damages_per_take, (index + 1) * damages_per_take):
            name, (inflict, kinds) = list(DAMAGES.items())[turn % len(DAMAGES)]
            kind = str(rng.choice(kinds))
            with suppress(InputError):  # A refusal has no frames, right or wrong.
                damaged[name].update(_tally(run(inflict(inputs[kind], rng.random(), rng), MASS_KG), references[kind]))
    return _table(title, sound, damaged)


def sound_inputs(take: Take, body: Body, rng: np.random.Generator) -> dict[str, Track]:
    """The middle of a take as a laboratory's joint centres, an estimator's poses, and noisy filmed keypoints."""
    start = max(len(take) - round(LONGEST_S * FPS), 0) // 2
    rows = slice(start, start + round(LONGEST_S * FPS))
    pose = take.betas.double(), take.rotations[rows].double(), take.pelvis[rows].double()
    points = np.where(_UNMARKED[:, None], np.nan, body_keypoints(body, *pose).numpy())
    betas, rotations, pelvis = (values.numpy() for values in pose)
    return {
        "markers": KeypointTrack(source=take.name, fps=FPS, frame="world", points=points),
        "poses": PoseTrack(
            source=take.name, fps=FPS, frame="world", world_drifts=True, rotations=rotations, pelvis=pelvis, betas=betas
        ),
        "filmed": film_keypoints(points, rng)[0],
    }


def badly_wrong(motion: Motion, reference: Motion) -> np.ndarray:
    """(T,): a leg's sagittal moment or a knee's flexion is far from the reference's."""
    moments = [np.array([leg_moments(each, side) for side in ("left", "right")]) for each in (motion, reference)]
    knees = [joint_coordinates(each, tuple(f"{side}_knee" for side in SIDES)) for each in (motion, reference)]
    bends = [np.array([each[f"{side}_knee_flexion"].angle for side in SIDES]) for each in knees]
    has_wrong_moment = (np.abs(moments[0] - moments[1]) > WRONG_MOMENT_N_M_KG * reference.mass).any((0, 1))
    return has_wrong_moment | (np.abs(bends[0] - bends[1]) > WRONG_KNEE).any(0)


def _tally(motion: Motion, reference: Motion) -> dict[str, int]:
    wrong = badly_wrong(motion, reference)
    good = ~wrong & motion.present
    rows = {"wrong": wrong, "trusted": wrong & motion.reliable, "good": good, "doubted": good & ~motion.reliable}
    return {name: int(own.sum()) for name, own in rows.items()}


def _table(title: str, sound: dict[str, Counter[str]], damaged: dict[str, Counter[str]]) -> Scores:
    scores = Scores(title)

    def add(measure: str, part: int, whole: int) -> None:
        if whole:
            scores.add(f"{measure} (%)", 100 * part / whole)

    for name, own in sorted(sound.items()):
        add(f"Undamaged frames marked reliable, {name}", own["reliable"], own["frames"])
    for name, own in {"all damage": sum(damaged.values(), Counter[str]()), **damaged}.items():
        add(f"Badly wrong frames, {name}", own["wrong"], own["wrong"] + own["good"])
        add(f"Of those, marked reliable, {name}", own["trusted"], own["wrong"])
        add(f"Good frames not marked reliable, {name}", own["doubted"], own["good"])
    return scores
