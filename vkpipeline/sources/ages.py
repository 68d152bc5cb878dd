"""Detect a stale service by the age of its newest value: a server may answer yet deliver nothing new."""

from datetime import datetime, timedelta

from vkpipeline.common.times import HOUR, utc_now

# How old each service's newest value may be before the service counts as stale.

# SMARD's generation is published an hour or two late. Its forecasts and prices reach into the future.
SMARD_LIMIT = timedelta(hours=12)
# Weather models run at least four times a day.
MODEL_LIMIT = timedelta(hours=24)
# DWD's hourly products come once a day, and end with the day before.
DWD_LIMIT = timedelta(hours=72)
# ERA5 is published five days late.
ERA5_LIMIT = timedelta(days=10)


def age_problem(service: str, newest: datetime | None, limit: timedelta) -> str | None:
    """Return a message for the user if `service` is stale, or None if it is up to date.

    Stale means that `newest`, the time of its newest value, is None or lies more than `limit` in the past.
    """
    if newest is None:
        return f"{service} gives no recent value. It may have an outage: try again later."
    if utc_now() - newest <= limit:
        return None
    return (
        f"{service} gives nothing newer than {newest:%Y-%m-%d %H:%M} UTC, which is over "
        f"{limit // HOUR} hours ago. It may have an outage: try again later."
    )
