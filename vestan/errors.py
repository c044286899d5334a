"""The errors that vestan raises on purpose. Each maps to one exit status of the command line."""


class InputError(ValueError):
    """The data, an option or a saved fit is not usable. Exit status 2."""


class EngineError(RuntimeError):
    """The toolchain or the sampler failed. Exit status 3."""


class FitWarning(UserWarning):
    """A fit missed its diagnostics or its accuracy check."""
