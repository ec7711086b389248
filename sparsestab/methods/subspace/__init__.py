"""The subspace method: move a whole invariant subspace at once. See docs/methods.md."""
