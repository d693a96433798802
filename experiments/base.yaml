# The paper's settings. Every experiment is read on top of this file.
seed_everything: 0
trainer:
  accelerator: auto
  devices: 1
  max_epochs: 30
  num_sanity_val_steps: 0
  log_every_n_steps: 20
  use_distributed_sampler: false  # The data modules deal out each batch themselves.
model:
  class_path: dnd_models.module.DnD
  init_args:
    architecture:
      lifter_width: 0
      width: 256
      dilations: [1, 2, 4]
      controller_width: 256
      controller_dilations: [1, 2]
      gru_size: 1024
      attention_radius: 15
    method: {}  # All of it; a variant swaps one part.
    losses: {}  # Each with a weight of 1.
    schedule:
      optimizer: adam
      learning_rate: 5.0e-5
      milestones: [15, 25]
