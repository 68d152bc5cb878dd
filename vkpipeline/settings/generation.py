"""[generation]."""

from vkpipeline.settings.section import Section


class GenerationSettings(Section):
    pass
