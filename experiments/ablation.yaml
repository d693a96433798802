# Over mocap.yaml: the small, equal budget on which the variants are compared.
# All share the shipped lifter, frozen, as the paper's variants share a backbone. The rest starts from scratch.
trainer:
  max_epochs: 6
  check_val_every_n_epoch: 6
model:
  init_args:
    start_from: shipped
    start_with: network.lifter
    architecture:
      width: 96
      dilations: [1, 2, 4, 8]
    schedule:
      learning_rate: 3.0e-3
      freeze_lifter: true
      rollout_from_epoch: 5
data:
  init_args:
    windows: [24, 32]
    batch_frames: 768
    steps_per_epoch: 60
    validation_steps: 2
