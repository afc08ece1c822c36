"""Many small matrices at once, one in each lane of a SIMD vector. Importing its modules loads Numba."""
