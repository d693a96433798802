# What `make train` runs without data: a small model, for under a minute, on motion that the project generates.
trainer:
  max_epochs: 3
model:
  init_args:
    architecture:
      lifter_width: 64
      lifter_dilations: [1, 2, 4]
      width: 64
      dilations: [1, 2, 4]
      controller_width: 16
      controller_dilations: [1]
      gru_size: 0
      attention_radius: 3
    schedule:
      optimizer: muon
      learning_rate: 2.0e-3
      milestones: null
      rollout_from_epoch: 3  # Never: the plans of so brief a training are too poor to simulate.
data:
  class_path: dnd_data.mocap.MocapData
  init_args:
    root: null
    synthetic_takes: 20
    batch_frames: 256
    steps_per_epoch: 30
    validation_steps: 3
