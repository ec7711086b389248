"""Matrices and tall blocks whose rows are spread over the ranks, on one process or many."""
