# No inertial forces: a learned residual on the root stands in for the camera's motion.
model:
  init_args:
    method:
      inertial_forces: false
