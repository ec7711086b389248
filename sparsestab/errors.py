"""The exceptions and warnings of the package."""


class InputError(ValueError):
    """The matrix, an option, a file or the installation is at fault; the message says which."""


class SolverError(RuntimeError):
    """A factorisation, a linear solve or an eigensolve failed, and no fallback worked."""


class InputWarning(UserWarning):
    """The input is usable, but probably does not mean what its author intended."""
