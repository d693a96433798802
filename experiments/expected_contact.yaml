# The expected contact torque instead of a sampled one.
model:
  init_args:
    method:
      contact_sampling: expected
