"""[monitor]: when a home needs attention, and whom to tell."""

from pydantic import Field

from vkpipeline.settings.section import Section

NOTIFY_VARIABLE = "VKPIPELINE_NOTIFY"
# DWD delivers an hour within the next one, and the cycle runs hourly. Beyond this a cycle was missed.
STALE_AFTER_HOURS = 3
# ERA5 trails the present by five days, comes a day at a time, and is asked for once a day.
REANALYSIS_STALE_AFTER_HOURS = 192


class MonitorSettings(Section):
    """The [monitor] section: the limits for stale data and free disk space, and whom to notify."""

    stale_after_hours: float | None = Field(
        None,
        ge=1,
        le=1_000_000,
        description="The data is stale so long after its newest hour ends. "
        f"Default: {STALE_AFTER_HOURS}, or {REANALYSIS_STALE_AFTER_HOURS} with reanalysis weather.",
    )
    min_free_gb: float = Field(
        2, ge=0, le=1e9, description="The disk is running out below this, plus the size of one snapshot."
    )
    notify: list[str] = Field(
        [], repr=False, description=f"Apprise URLs to notify, besides those in `{NOTIFY_VARIABLE}`."
    )
