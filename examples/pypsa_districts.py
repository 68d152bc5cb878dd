"""A home's hourly capacity factors by district, for PyPSA: python pypsa_districts.py HOME FOLDER

Read them with `pypsa.Network(FOLDER)`: one bus and one generator a district.
"""

import sys
from pathlib import Path

import pandas as pd

import vkpipeline as vk

rows = vk.open(sys.argv[1]).sql("FROM district_power ORDER BY hour").to_pandas()
power_mw = rows.pivot(index="hour", columns="district", values="power_mw").rename_axis(index="snapshot")
p_nom = rows.groupby("district")["capacity_mw"].max().rename_axis("name")
# In an hour without a row, none of the district's turbines operated.
p_max_pu = (power_mw / p_nom).fillna(0).clip(upper=1)

folder = Path(sys.argv[2])
folder.mkdir(exist_ok=True)
p_max_pu.to_csv(folder / "generators-p_max_pu.csv")
pd.DataFrame({"snapshot": p_max_pu.index}).to_csv(folder / "snapshots.csv")
pd.DataFrame(index=p_nom.index).to_csv(folder / "buses.csv")
pd.DataFrame({"bus": p_nom.index, "carrier": "onwind", "p_nom": p_nom}).to_csv(folder / "generators.csv")
