"""[terrain]."""

from vkpipeline.settings.section import Section


class TerrainSettings(Section):
    pass
