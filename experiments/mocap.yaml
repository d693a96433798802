# The shipped model's first stage: open motion capture, sized for about 75 minutes on one CPU core.
trainer:
  max_epochs: 40
model:
  init_args:
    architecture:
      lifter_width: 224
      lifter_dilations: [1, 2, 4, 8, 16, 1, 2, 4]
      width: 160
      dilations: [1, 2, 4, 8, 1, 2]
      controller_width: 48
      controller_dilations: [1]
      gru_size: 0
      attention_radius: 3
    schedule:
      optimizer: muon
      learning_rate: 2.0e-3
      weight_decay: 0.05
      milestones: null
      rollout_from_epoch: 37
data:
  class_path: dnd_data.mocap.MocapData
  init_args:
    batch_frames: 1024
    steps_per_epoch: 200
    validation_steps: 6
