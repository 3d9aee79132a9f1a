"""What can be wrong with a recording, or with the way it is asked for."""

from dataclasses import dataclass


class RecordingError(ValueError):
    """A bag or file cannot be read, or not whole. The text names the cause."""


class ChoiceError(RecordingError):
    """A topic or a field that was asked for is not there."""


class UsageError(ValueError):
    """The command was called wrongly."""


@dataclass(frozen=True)
class Problem:
    """Something that the user should know about one input."""

    text: str
    lost: bool = False  # data could not be read
    mistake: bool = False  # the arguments are at fault, not the input


_EXTRAS = {
    "distributed": "dask",
    **dict.fromkeys(("apsw", "laspy", "lazrs", "lz4", "lzf", "mcap", "rosbags", "zstandard"), "offline"),
}


def cause_of(error: BaseException) -> str:
    """One line for the user."""
    if isinstance(error, ModuleNotFoundError) and (module := str(error.name).partition(".")[0]) in _EXTRAS:
        extra = _EXTRAS[module]
        return f"{module} is missing; install the extra {extra!r}: pip install '.[{extra}]' in the project's folder"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    return " ".join(str(error).split()) or type(error).__name__
