# pytorch_lightning==2.6.6
seed_everything: 0
trainer:
  accelerator: cpu
  strategy: auto
  devices: 1
  num_nodes: 1
  precision: null
  logger: false
  callbacks: null
  fast_dev_run: false
  max_epochs: 1
  min_epochs: null
  max_steps: -1
  min_steps: null
  max_time: null
  limit_train_batches: null
  limit_val_batches: null
  limit_test_batches: null
  limit_predict_batches: null
  overfit_batches: 0.0
  val_check_interval: null
  check_val_every_n_epoch: 1
  num_sanity_val_steps: 0
  log_every_n_steps: 20
  enable_checkpointing: null
  enable_progress_bar: null
  enable_model_summary: null
  accumulate_grad_batches: 1
  gradient_clip_val: null
  gradient_clip_algorithm: null
  deterministic: null
  benchmark: null
  inference_mode: true
  use_distributed_sampler: false
  profiler: null
  detect_anomaly: false
  barebones: false
  plugins: null
  sync_batchnorm: false
  reload_dataloaders_every_n_epochs: 0
  default_root_dir: run
  enable_autolog_hparams: true
  model_registry: null
model:
  class_path: dnd_models.module.DnD
  init_args:
    architecture:
      lifter_width: 8
      lifter_dilations:
      - 1
      width: 8
      dilations:
      - 1
      controller_width: 4
      controller_dilations:
      - 1
      gru_size: 0
      attention_radius: 3
    method:
      inertial_forces: true
      contact_sampling: gumbel
      attention: true
      planner: true
      predicts: forces
      joints: ball
      solver: fast
      extra_contacts: []
    losses:
      pose_3d: 1.0
      pose_2d: 1.0
      contact: 1.0
      translation: 1.0
      regularization: 1.0
      smoothness: 1.0
      force: 1.0
      camera: 1.0
      lifter: 1.0
    schedule:
      optimizer: muon
      learning_rate: 0.002
      weight_decay: 0.05
      milestones: null
      rollout_from_epoch: 0
      freeze_lifter: false
    start_from: null
    start_with: ''
data:
  class_path: dnd_data.mocap.MocapData
  init_args:
    root: mocap
    fps: 30.0
    smpl_dir: null
    windows:
    - 16
    batch_frames: 32
    steps_per_epoch: 2
    validation_steps: 1
    variations: 0
    synthetic_takes: 0
    detector_errors: true
    cache: prepared
    seed: 0
    workers: 0
resume: true
ckpt_path: null
