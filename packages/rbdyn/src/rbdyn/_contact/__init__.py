"""Contact: friction cones, the forces that a motion needs, planted points, and a simulation step on the ground."""
