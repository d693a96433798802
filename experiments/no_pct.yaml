# No probabilistic contact torque: contacts are cut at 0.5, so the rollout cannot train them.
model:
  init_args:
    method:
      contact_sampling: threshold
