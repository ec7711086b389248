"""Shifted solves and eigenvectors: by LAPACK, by SciPy, or by PETSc and SLEPc."""
