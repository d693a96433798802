# No rollout: the result is the balanced plan itself.
model:
  init_args:
    method:
      rollout: false
