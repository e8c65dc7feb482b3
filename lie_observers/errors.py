"""The one family of errors for bad input. Each message names the cause and the remedy."""


class InputError(ValueError):
    """Input that cannot be used. The command line prints it and exits with status 2."""


class SettingError(InputError):
    """A setting or gain that is unknown, of the wrong type, out of range or unstable."""


class UnavailableError(InputError):
    """A library, driver or device that the request needs is missing."""
