"""[forecast]."""

from vkpipeline.settings.section import Section


class ForecastSettings(Section):
    pass
