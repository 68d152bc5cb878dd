"""[cluster]: where the heavy work runs."""

from pydantic import Field

from vkpipeline.settings.section import Section


class ClusterSettings(Section):
    scheduler: str | None = Field(
        None, description="Address of a dask scheduler, as tcp://host:8786. Default: work on this machine."
    )
    wait_s: float = Field(30, gt=0, description="Give up after so long without a scheduler or a worker.")
