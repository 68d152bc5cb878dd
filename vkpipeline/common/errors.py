"""Errors that users see. Each message names the cause and the remedy."""


class VkpipelineError(Exception):
    """Base class of the errors that are shown to the user as a message, with no traceback."""

    exit_status = 1


class InputError(VkpipelineError):
    """An error in a file, option or setting, which the user can fix."""

    exit_status = 2


class SourceError(VkpipelineError):
    """An outside service could not be reached, or sent something unusable."""


class LayoutError(SourceError):
    """A service answered, but not in the format that our parser expects.

    Errors are stored and passed on as text, so the message always contains `MARK`, by which `is_told_by`
    recognises it later.
    """

    MARK = "If this lasts, the source has changed its layout"

    def __init__(self, message: str) -> None:
        advice = f" {self.MARK}: report it with the output of `vkpipeline doctor`."
        super().__init__(message if self.is_told_by(message) else message + advice)

    @classmethod
    def is_told_by(cls, text: str) -> bool:
        """Return True if `text` contains the message of a LayoutError."""
        return cls.MARK in text
