"""[studies]."""

from vkpipeline.settings.section import Section


class StudySettings(Section):
    pass
