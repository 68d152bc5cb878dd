"""Errors that users see. Each message names the cause and the remedy."""


class VkpipelineError(Exception):
    """A failure that is shown as its message alone, with no traceback."""

    exit_status = 1


class InputError(VkpipelineError):
    """A file, option or setting is wrong, and the user can mend it."""

    exit_status = 2


class SourceError(VkpipelineError):
    """An outside service could not be reached, or sent something unusable."""


class LayoutError(SourceError):
    """A service answered, but not in the form that its reader expects.

    Errors are stored and passed on as text, so the message carries a mark by which to know them again.
    """

    MARK = "If this lasts, the source has changed its layout"

    def __init__(self, message: str) -> None:
        advice = f" {self.MARK}: report it with the output of `vkpipeline doctor`."
        super().__init__(message if self.is_told_by(message) else message + advice)

    @classmethod
    def is_told_by(cls, text: str) -> bool:
        return cls.MARK in text
