"""Quaternion linear algebra: products, QR, SVD, matrix sources and the pass-budgeted algorithms."""
