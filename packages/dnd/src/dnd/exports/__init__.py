"""A motion in other programs' formats."""

EXPORT_FILES = {
    "bvh": ("motion.bvh",),
    "gltf": ("motion.glb",),
    "opensim": ("markers.trc", "ground_forces.mot", "external_loads.xml"),
    "csv": ("motion.csv",),
    "video": ("overlay.mp4",),
}
