"""The distributed backend. `launch` is safe to import anywhere; the rest starts PETSc."""
