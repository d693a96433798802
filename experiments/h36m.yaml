# The paper on Human3.6M: a moving camera, simulated by crops. AMASS supplies the contacts.
data:
  class_path: dnd_data.datasets.Mix
  init_args:
    weights: {h36m: 0.6, amass: 0.4}
    test_on: h36m
    h36m_camera: crop
    fps: 25
    window: 32
    batch_size: 32
    backbone: dnd_models.hybrik.HybrIKBackbone
