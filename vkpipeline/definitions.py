"""What Dagster loads: the definitions of the home that VKPIPELINE_HOME names."""

from vkpipeline.orchestration.own_definitions import served_definitions
from vkpipeline.settings.home import Home

defs = served_definitions(Home.find())
