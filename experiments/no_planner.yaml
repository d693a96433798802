# No planner: the trajectory is the double integral of DyNet's forces, as in the paper.
model:
  init_args:
    method:
      planner: false
