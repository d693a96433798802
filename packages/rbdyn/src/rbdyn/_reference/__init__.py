"""Every algorithm in plain PyTorch: the path for GPUs, and the yardstick of the kernels.

Each function takes a layout and operands that have been checked and expanded to one batch shape, and returns a tuple.
"""
