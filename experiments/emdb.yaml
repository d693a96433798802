# For `make eval` only: the model of the 3dpw experiment on EMDB's long trajectories.
model:
  init_args:
    start_from: runs/3dpw/last.ckpt
data:
  class_path: dnd_data.datasets.EMDB
  init_args:
    emdb_subset: 2
    fps: 30
    backbone: dnd_models.hybrik.HybrIKBackbone
