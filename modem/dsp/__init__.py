"""What kernels are built from: FFTs, filters, vectors, and how they are compiled and cached."""
