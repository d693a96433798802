"""Between the public functions and the algorithms: which implementation runs, and how PyTorch sees the kernels."""
