# No force labels: the forces are learned from the motion's error alone, as in the paper.
model:
  init_args:
    losses:
      force: 0.0
