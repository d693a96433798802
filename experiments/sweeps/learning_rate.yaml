# The learning rate of a short run on the open motion capture.
method: grid
metric: {name: val/loss, goal: minimize}
parameters:
  model.schedule.learning_rate:
    values: [1.0e-3, 2.0e-3, 4.0e-3]
  trainer.max_epochs:
    value: 4
command: ["${env}", "${interpreter}", -m, dnd.train, fit,
  --config, experiments/base.yaml, --config, experiments/mocap.yaml, "${args}"]
