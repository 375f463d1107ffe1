"""What psu-env raises, and warns of, when its input is wrong or suspect."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the fix."""


class InputWarning(UserWarning):
    """Input that is legal but suspect, or that was converted on the way in."""
