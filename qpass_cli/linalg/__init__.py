"""Linear algebra of real, complex and quaternion matrices: products, matrix sources and the pass-budgeted SVD."""
