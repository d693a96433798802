"""What turns the algorithms in `_kernels` into vector code, forwards and backwards.

A *step* is a few lines of vector algebra, such as Newton's and Euler's laws for one body. It is traced into scalar
expressions (`expression`), differentiated symbolically, and compiled by Numba so that each SIMD lane holds one sample
(`machine`). An *algorithm* is plain Python that walks a tree and calls steps. Run once for a model, it leaves a graph
(`graph`), which is laid out as an array of integers (`program`) for the compiled code to follow (`launch`).
So the machine code depends on neither the model nor the batch.
"""
