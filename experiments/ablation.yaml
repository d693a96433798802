# Over mocap.yaml and supports.yaml: the equal budget on which the variants are compared. Each starts from the shipped
# weights, whose lifter stays frozen as the paper's variants share a backbone, and trains on through its own rollout.
trainer:
  max_epochs: 1
  check_val_every_n_epoch: 1
model:
  init_args:
    start_from: shipped
    schedule:
      learning_rate: 3.0e-4
      freeze_lifter: true
      rollout_from_epoch: 0
data:
  init_args:
    windows: [24, 32]
    batch_frames: 768
    steps_per_epoch: 80
    validation_steps: 1
