"""Recovering a matrix of low rank from damaged entries, by a loop of pass-budgeted SVDs."""
