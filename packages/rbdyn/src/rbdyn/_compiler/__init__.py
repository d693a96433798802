"""What turns the algorithms in `_kernels` into vector code, with their derivatives of any order.

A *step* is a few lines of vector algebra, such as Newton's and Euler's laws for one body (`tracing`). It becomes a
formula of scalar expressions, which can be simplified and differentiated (`expression`, `formula`). LLVM compiles each
formula so that a SIMD lane holds one sample (`emit`, `machine`). An *algorithm* is plain Python that walks a tree and
calls steps. Run once for a model, it leaves a graph (`graph`, `job`), which is laid out as an array of integers
(`program`) for the compiled code to follow (`launch`). So the machine code depends on neither the batch nor the size of
the model. Both it and the programs are kept on disk (`store`).
"""
