"""Hourly capacity factors of today's fleet by district, for PyPSA.

    python pypsa_districts.py TURBINES WEATHER FOLDER

TURBINES is a turbine file with a column district, and WEATHER is ERA5 or one wind series. Read the result
with `pypsa.Network(FOLDER)`: one bus and one generator a district. The same turbines run in every hour, so
the weather of any year describes today's capacity.
"""

import sys
from pathlib import Path

import pandas as pd

import vkpipeline as vk

rows = vk.simulate(sys.argv[1], sys.argv[2], by="district").to_pandas()
p_max_pu = rows.pivot(index="start_utc", columns="key", values="capacity_factor").rename_axis(
    index="snapshot"
)
p_nom = rows.groupby("key")["capacity_mw"].max().rename_axis("name")

folder = Path(sys.argv[3])
folder.mkdir(exist_ok=True)
p_max_pu.to_csv(folder / "generators-p_max_pu.csv")
pd.DataFrame({"snapshot": p_max_pu.index}).to_csv(folder / "snapshots.csv")
pd.DataFrame(index=p_nom.index).to_csv(folder / "buses.csv")
pd.DataFrame({"bus": p_nom.index, "carrier": "onwind", "p_nom": p_nom}).to_csv(folder / "generators.csv")
