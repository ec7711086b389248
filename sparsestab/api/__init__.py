"""The public functions, and the `Result` that some of them return."""

from .calls import CHECK_OPTIONS, FREE_ON_RESUME, check, inner_iteration, stabilize

__all__ = ["CHECK_OPTIONS", "FREE_ON_RESUME", "check", "inner_iteration", "stabilize"]
