"""The body model: a 24-joint skeleton with a mesh, a shape space and segment inertias."""

from dnd_data.body.landmarks import KEYPOINT_JOINTS
from dnd_data.body.loading import load_body
from dnd_data.body.model import Body, Skeleton
from dnd_data.body.posing import pose_joints
from dnd_data.body.smpl_poses import RETARGETED_NOTICE, from_smpl

__all__ = ["KEYPOINT_JOINTS", "RETARGETED_NOTICE", "Body", "Skeleton", "from_smpl", "load_body", "pose_joints"]
