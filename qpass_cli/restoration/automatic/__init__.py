"""`restore`: a chain of the other operations, with the steps that only it has."""
