"""Judge a service by the age of its newest value. One that answers may still have stopped delivering."""

from datetime import datetime, timedelta

from vkpipeline.common.times import HOUR, utc_now

# SMARD's generation trails by an hour or two. Its forecasts and prices reach into the future.
SMARD_LIMIT = timedelta(hours=12)
# Weather models run at least four times a day.
MODEL_LIMIT = timedelta(hours=24)
# DWD's hourly products come once a day, and end with the day before.
DWD_LIMIT = timedelta(hours=72)
# ERA5 trails the present by five days.
ERA5_LIMIT = timedelta(days=10)


def age_problem(service: str, newest: datetime | None, limit: timedelta) -> str | None:
    """A sentence if the service has no value, or its newest is older than the limit; else None."""
    if newest is None:
        return f"{service} gives no recent value. It may have an outage: try again later."
    if utc_now() - newest <= limit:
        return None
    return (
        f"{service} gives nothing newer than {newest:%Y-%m-%d %H:%M} UTC, which is over "
        f"{limit // HOUR} hours ago. It may have an outage: try again later."
    )
