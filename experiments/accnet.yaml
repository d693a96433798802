# AccNet: accelerations are regressed and integrated, with no dynamics.
model:
  init_args:
    method:
      predicts: accelerations
