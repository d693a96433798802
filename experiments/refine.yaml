# Over mocap.yaml: the shipped model's second stage. The lifter rests, and more of the time goes through the rollout.
trainer:
  max_epochs: 14
model:
  init_args:
    start_from: runs/mocap/model.safetensors
    schedule:
      learning_rate: 8.0e-4
      freeze_lifter: true
      rollout_from_epoch: 10
data:
  init_args:
    seed: 1
