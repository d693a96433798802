# Over mocap.yaml: the shipped model's last stage. The network grows to version 2, and learns the camera's travel,
# stairs, seats and hands, legs alone, measured forces and its own errors.
trainer:
  max_epochs: 42
model:
  init_args:
    start_from: runs/mocap-refine/model.safetensors
    architecture:
      version: 2
      dilations: [1, 2, 4, 8, 1, 2, 16]
    schedule:
      learning_rate: 1.2e-3
      rollout_from_epoch: 41
data:
  init_args:
    other_supports: true
    plates: plates
    windows: [32, 48, 48, 64, 64, 96, 128]
    batch_frames: 1536
    steps_per_epoch: 100
    validation_steps: 4
    seed: 2
