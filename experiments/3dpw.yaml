# The paper on 3DPW: a hand-held camera. AMASS supplies the contacts.
data:
  class_path: dnd_data.datasets.Mix
  init_args:
    weights: {3dpw: 0.3, h36m: 0.3, amass: 0.4}
    test_on: 3dpw
    fps: 30
    window: 32
    batch_size: 32
    backbone: dnd_models.hybrik.HybrIKBackbone
