"""[web]."""

from vkpipeline.settings.section import Section


class WebSettings(Section):
    pass
