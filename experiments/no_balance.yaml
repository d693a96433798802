# No Euler's law in the plan: the rollout's feedback alone has to keep the body upright.
model:
  init_args:
    method:
      balance: false
