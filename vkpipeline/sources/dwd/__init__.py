"""Station observations of the Deutscher Wetterdienst (CC BY 4.0), from its server or a mirror."""

from vkpipeline.sources.dwd.products import DwdFile as DwdFile
from vkpipeline.sources.dwd.source import DEFAULT_URL as DEFAULT_URL
from vkpipeline.sources.dwd.source import Dwd as Dwd
