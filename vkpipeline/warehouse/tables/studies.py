"""The tables of study results, for the studies in vkpipeline.toml and those saved with `--save`."""

from vkpipeline.warehouse.schema import Field, Table, speed

_STUDY = (
    Field("study", "VARCHAR", "The study's name.", required=True),
    Field(
        "configured", "BOOLEAN", "True if it is from vkpipeline.toml, false if from --save.", required=True
    ),
)


def _amounts(**descriptions: str) -> list[Field]:
    """Return a non-negative DOUBLE column for each name and its description."""
    return [Field(name, "DOUBLE", text, limits=(0, 1e15)) for name, text in descriptions.items()]


PROFILE_STUDY = Table(
    "profile_study",
    "Simulated turbulent wind at the hub, at each study's step.",
    (
        *_STUDY,
        Field("time", "TIMESTAMP", "Start of the step, UTC.", required=True),
        speed("Along the mean wind"),
        Field("lateral_ms", "FLOAT", "To the left, looking downwind, m/s.", required=True),
        Field("vertical_ms", "FLOAT", "Upwards, m/s.", required=True),
        speed("Along the mean wind, averaged over the rotor", "rotor_effective_ms"),
    ),
)

STORAGE_STUDY = Table(
    "storage_study",
    "A simulated battery beside a turbine, a group or a power series: one row per study and kind of input.",
    (
        *_STUDY,
        Field(
            "input",
            "VARCHAR",
            "For a turbine turbulent or interpolated; else minutes, series or hourly.",
            required=True,
        ),
        *_amounts(
            produced_kwh="The energy made, kWh.",
            demand_kwh="The load, or what the ramp limit or the cap lets the plant deliver, kWh.",
            unserved_kwh="Demand that neither turbine nor battery met, kWh.",
            spilled_kwh="Surplus that the battery could not take, kWh.",
            charged_kwh="Energy into the battery's terminals, kWh.",
            discharged_kwh="Energy out of them: the throughput, kWh.",
            cycles="Equivalent full cycles: energy drawn from the cells over the capacity.",
            reversals="Changes between charging and discharging.",
            lowest_soc="Lowest state of charge, 0 to 1.",
            highest_soc="Highest state of charge, 0 to 1.",
            battery_kwh="Usable capacity of the simulated battery, kWh.",
            battery_kw="Its power limit, kW.",
            smallest_kwh="Least capacity that leaves nothing unserved, or with a cap nothing spilled, kWh; "
            "null if none does.",
            smallest_kw="The power that this battery needs, kW.",
            turbine_starts="Starts after a calm or a storm.",
            storm_stops="Shutdowns in a storm.",
        ),
    ),
)

HYDROGEN_STUDY = Table(
    "hydrogen_study",
    "A simulated turbine with an electrolyser: one row per study and kind of input.",
    (
        *_STUDY,
        Field(
            "input", "VARCHAR", "hourly, 1-minute, constant, or a forecast of the first two.", required=True
        ),
        *_amounts(
            hours="Hours with wind data that were simulated.",
            available_kwh="The turbine's energy, kWh.",
            used_kwh="What the plant took of it, with rectifier and auxiliaries, kWh.",
            hydrogen_kg="Hydrogen made, kg.",
            kwh_per_kg="Energy used for a kilogram; null if none was made.",
            starts="Starts of the stack, the first included.",
            idle_hours="Hours without current: below the minimum load, or starting.",
            highest_temperature_c="The stack's highest temperature, °C.",
            forecast_mae_ms="Mean absolute error of the forecast wind, one step ahead, m/s.",
            persistence_mae_ms="The same for repeating the last value, m/s.",
        ),
    ),
)

STUDY_TABLES = {"profile": PROFILE_STUDY, "storage": STORAGE_STUDY, "hydrogen": HYDROGEN_STUDY}
TABLES = tuple(STUDY_TABLES.values())
