"""[minutes]."""

from vkpipeline.settings.section import Section


class MinuteSettings(Section):
    pass
