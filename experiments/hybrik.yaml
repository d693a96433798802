# The backbone, from ImageNet weights. Another class of model, so base.yaml's settings for D&D do not apply.
trainer:
  max_epochs: 140
model:
  class_path: dnd_models.hybrik.HybrIKModule
  init_args:
    start_from: imagenet
    learning_rate: 1.0e-3
    milestones: [90, 120]
data:
  class_path: dnd_data.datasets.Crops
  init_args:
    weights: {h36m: 0.7, 3dpw: 0.3}
    test_on: 3dpw
    crop_size: 256
    batch_size: 32
    validation_steps: 100
    workers: 4
