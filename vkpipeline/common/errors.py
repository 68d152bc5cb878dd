"""Errors that users see. Each message names the cause and the remedy."""


class VkpipelineError(Exception):
    """A failure that is shown as its message alone, with no traceback."""

    exit_status = 1


class InputError(VkpipelineError):
    """A file, option or setting is wrong, and the user can mend it."""

    exit_status = 2


class SourceError(VkpipelineError):
    """An outside service could not be reached, or sent something unusable."""
