"""What Dagster loads: the definitions of the home that VKPIPELINE_HOME names."""

from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.settings.home import Home

defs = build_definitions(Home.find())
