"""Standing, squatting, jumping and walking, made from mechanics instead of measurement.

Each function takes `(body, betas, rng, *, seconds, fps)` and returns a `PoseTrack` over the floor z = 0. A script says
where the feet are, where they press and how hard. The centre of mass follows from Newton's laws, and the legs from it.
"""

from dnd_data.procedural.jumping import jump
from dnd_data.procedural.standing import squat, stand
from dnd_data.procedural.walking import walk_and_jump

__all__ = ["jump", "squat", "stand", "walk_and_jump"]
