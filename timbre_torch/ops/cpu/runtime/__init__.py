"""What all kernels share: compiling, threads, and arithmetic that vectorises."""
