"""From windpowerlib's example weather to a plot: python windpowerlib_weather.py weather.csv power.png

weather.csv is in the folder `example` of windpowerlib's repository.
"""

import sys

import pandas as pd

import vkpipeline as vk

weather = pd.read_csv(sys.argv[1], index_col=0, header=[0, 1])
turbines = pd.DataFrame(
    {
        "turbine_id": ["E-126", "V90"],
        "latitude": [52.50, 52.51],
        "longitude": [13.40, 13.41],
        "rated_kw": [4200, 2000],
        "hub_height_m": [135, 105],
        "rotor_diameter_m": [127, 90],
        "manufacturer": ["Enercon", "Vestas"],
    }
)

power = vk.estimate(turbines, weather)

daily_kw = power.pivot(index="hour", columns="turbine_id", values="power_kw").resample("D").mean()
daily_kw.plot(xlabel="Day (UTC)", ylabel="Mean power (kW)").figure.savefig(sys.argv[2])
