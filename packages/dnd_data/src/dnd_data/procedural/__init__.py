"""Standing, squatting, jumping, sitting, kneeling and hanging, made from mechanics instead of measurement.

Each function takes `(body, betas, rng, *, seconds, fps)` and returns a `PoseTrack` over the floor z = 0, which also
says what carries the body. A script says where the feet are, where they press and how hard. The centre of mass follows
from Newton's laws, and the legs from it.
"""

from dnd_data.procedural.hanging import hang
from dnd_data.procedural.jumping import drop_jump, jump
from dnd_data.procedural.kneeling import kneel
from dnd_data.procedural.sitting import sit
from dnd_data.procedural.standing import hold_pose, squat, stand
from dnd_data.procedural.walking import walk_and_jump

__all__ = ["drop_jump", "hang", "hold_pose", "jump", "kneel", "sit", "squat", "stand", "walk_and_jump"]
