"""Shifted solves with no factorisation of the matrix: GMRES around a multigrid cycle."""
