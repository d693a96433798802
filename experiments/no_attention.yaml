# Meta-PD: the gains adapt, and the target is the initial motion as it is.
model:
  init_args:
    method:
      attention: false
