"""The levels on which turbines are grouped, and the periods over which their energy is summed."""

from typing import Literal, get_args

# "group" holds the user's own groups. The other levels run from wide to narrow, and each covers all turbines.
Level = Literal[
    "group",
    "region",
    "state",
    "district",
    "municipality",
    "grid_operator",
    "grid_connection",
    "farm",
    "turbine",
]
LEVELS: tuple[Level, ...] = get_args(Level)
Step = Literal["hour", "day", "month", "year", "total"]
