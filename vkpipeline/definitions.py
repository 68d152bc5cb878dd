"""What Dagster loads: the definitions of the home that VKPIPELINE_HOME names."""

from vkpipeline.home import Home
from vkpipeline.orchestration.assembly import build_definitions

defs = build_definitions(Home.find())
