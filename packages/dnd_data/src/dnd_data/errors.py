"""The one error that bad input raises."""

from os import PathLike


class InputError(ValueError):
    """A file cannot be used. The message is one line: the file, the cause and the remedy."""

    def __init__(self, path: str | PathLike[str], cause: str, remedy: str) -> None:
        super().__init__(str(path), cause, remedy)
        self.path, self.cause, self.remedy = str(path), cause, remedy

    def __str__(self) -> str:
        return " ".join(f"{self.path}: {self.cause.rstrip('.')}. {self.remedy.rstrip('.')}.".splitlines())
