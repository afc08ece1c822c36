"""Products of a large matrix and a thin one, in a compiled kernel that keeps a tile of the result in registers.

BLAS copies both operands into panels before it multiplies, which a thin product cannot repay. This kernel reads the
large matrix once, converts it and measures its norm on the way, and fetches the next tile while it multiplies.
"""
