"""What Dagster loads: the definitions of the home that VKPIPELINE_HOME names."""

from vkpipeline.common.garbage import collect_less_often
from vkpipeline.orchestration.own_definitions import served_definitions
from vkpipeline.settings.home import Home

collect_less_often()
defs = served_definitions(Home.find())
