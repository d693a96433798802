# The weights of the paper's losses, which it does not state, on 3DPW's validation split.
method: random
run_cap: 20
metric: {name: val/mpjpe_mm, goal: minimize}
parameters:
  model.losses.pose_2d: {distribution: log_uniform_values, min: 0.1, max: 10.0}
  model.losses.contact: {distribution: log_uniform_values, min: 0.1, max: 10.0}
  model.losses.translation: {distribution: log_uniform_values, min: 0.1, max: 10.0}
  model.losses.regularization: {distribution: log_uniform_values, min: 0.1, max: 10.0}
command: ["${env}", "${interpreter}", -m, dnd.train, fit,
  --config, experiments/base.yaml, --config, experiments/3dpw.yaml, "${args}"]
