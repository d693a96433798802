# The shipped model: open motion capture, sized for a CPU.
trainer:
  max_epochs: 30
model:
  init_args:
    architecture:
      lifter_width: 256
      lifter_dilations: [1, 2, 4, 8, 16, 1, 2, 4, 8, 1]
      width: 192
      dilations: [1, 2, 4, 8, 1, 2, 4]
      controller_width: 64
      controller_dilations: [1, 2]
      gru_size: 0
      attention_radius: 3
    schedule:
      optimizer: muon
      learning_rate: 2.0e-3
      weight_decay: 0.05
      milestones: null
      rollout_from_epoch: 29
data:
  class_path: dnd_data.mocap.MocapData
  init_args:
    steps_per_epoch: 400
