"""Simulate the flow over each terrain site once per wind direction, and store its effect at each hub."""

import hashlib
import json
from contextlib import suppress
from dataclasses import asdict, astuple
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import polars as pl

from vkpipeline.common.atomic import write_text
from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log, track
from vkpipeline.models.terrain.sectors import Effect, Sector, solve_sector, wind_at_height
from vkpipeline.pipeline.cluster import run_tasks
from vkpipeline.pipeline.ingest.ledger import entry_of
from vkpipeline.pipeline.ingest.terrain_sites import PlacedSite, place_site
from vkpipeline.settings.home import Home
from vkpipeline.settings.terrain import Site
from vkpipeline.sources.terrain.lidar import Record, read_record, record_files
from vkpipeline.warehouse.due import hour_log
from vkpipeline.warehouse.due.methods import fingerprint
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.connection import fetch
from vkpipeline.warehouse.tables.terrain import LIDAR_HUB_WIND, TERRAIN_EFFECTS
from vkpipeline.warehouse.write import Written, replace


def refresh_terrain(warehouse: Warehouse) -> Written:
    """Simulate the flow over each configured terrain site, and store its speed-up and turning at each hub.

    They go to the table `terrain_effects`. A site's lidar wind, transferred to the hubs, goes to
    `lidar_hub_wind`. Does nothing unless a site's settings, its files, the fleet or the version of vkpipeline
    have changed.
    """
    sites = warehouse.settings.terrain.sites
    files = [_file_states(warehouse.home, site) for site in sites]
    with warehouse.locked_connection() as connection:
        fleet = fetch(connection, "SELECT turbine_id, latitude, longitude, hub_height_m FROM turbines")
        method = {
            "version": version("vkpipeline"),
            "terrain_sites": [site.model_dump() for site in sites],
            "terrain_from": [files, fingerprint(sorted(fleet.rows()))],
        }
        if hour_log.logged(connection, TERRAIN_EFFECTS.name)["method_id"].to_list() == [fingerprint(method)]:
            return Written()
    # Validate every input before the first slow flow simulation starts.
    placed = [place_site(warehouse.home, site, fleet) for site in sites]
    _refuse_shared_turbines(placed)
    records = [read_record(warehouse.home.path(site.lidar)) if site.lidar else None for site in sites]
    rows, series = [], []
    for one, record in zip(placed, records, strict=True):
        effects = _effects(one, _sectors(warehouse.home, one))
        rows += _effect_rows(one, effects)
        series += _hub_series(one, effects, record) if record else []
    frames = {TERRAIN_EFFECTS: rows, LIDAR_HUB_WIND: series}
    joined = {table: pl.concat(parts) if parts else pl.DataFrame() for table, parts in frames.items()}
    return replace(warehouse, joined, method=method)


def _file_states(home: Home, site: Site) -> list[tuple]:
    """Return the name, size and modification time of the site's terrain and lidar files, as tuples."""
    files = [home.path(site.file), *(record_files(home.path(site.lidar)) if site.lidar else [])]
    return [astuple(entry_of(file.name, file)) for file in files]


def _refuse_shared_turbines(placed: list[PlacedSite]) -> None:
    """Raise InputError if a turbine belongs to more than one terrain site."""
    site_of: dict[str, str] = {}
    for one in placed:
        for turbine in one.turbine_id:
            if site_of.setdefault(turbine, one.site.name) != one.site.name:
                raise InputError(
                    f"Turbine {turbine!r} belongs to the terrain sites {site_of[turbine]!r} and "
                    f"{one.site.name!r}. List each site's turbines in vkpipeline.toml."
                )


def _sectors(home: Home, placed: PlacedSite) -> list[Sector]:
    """Simulate the wind over the terrain site `placed`, and return one result per wind direction, in order.

    A result holds the speed-up and turning at each hub and lidar point. Each is cached in `home` as soon as
    it is solved and not solved again, so an interrupted run resumes where it stopped.
    """
    site, terrain, points, cases = placed.site, placed.terrain, placed.points, placed.cases()
    digest = hashlib.sha256(repr((version("vkpipeline"), site.roughness_m, site.cells)).encode())
    for array in (terrain.x_m, terrain.y_m, terrain.height_m, points.x_m, points.y_m, points.height_m):
        digest.update(np.ascontiguousarray(array).data)
    folder = home.cache / "terrain" / digest.hexdigest()[:20]
    files = [folder / f"{case.profile.direction_deg[0]:.3f}.json" for case in cases]
    sectors = {index: sector for index, file in enumerate(files) if (sector := _cached(file))}
    if missing := [index for index in range(len(cases)) if index not in sectors]:
        log.info("Terrain site %r: solving %s wind directions.", site.name, len(missing))
        solved = run_tasks(home.settings.cluster, (partial(solve_sector, cases[index]) for index in missing))
        for index, sector in zip(track(missing, site.name), solved, strict=True):
            write_text(files[index], json.dumps(asdict(sector)))
            sectors[index] = sector
            for doubt in sector.doubts:
                log.warning("Terrain site %r, wind from %g°: %s", site.name, placed.sector_deg[index], doubt)
    return [sectors[index] for index in range(len(cases))]


def _cached(file: Path) -> Sector | None:
    """Read one wind direction's simulated terrain flow from the cache `file`; None if it cannot be read."""
    with suppress(OSError, ValueError, TypeError):
        return Sector(**json.loads(file.read_bytes()))
    return None


def _effects(placed: PlacedSite, sectors: list[Sector]) -> list[Effect]:
    """Regroup terrain flow results from one per wind direction (`sectors`) to one per hub or lidar point.

    Each `Effect` holds that point's speed-up and turning by wind direction.
    """
    speed_up = np.transpose([sector.speed_up for sector in sectors])
    turning_deg = np.transpose([sector.turning_deg for sector in sectors])
    return [Effect(placed.sector_deg, *pair) for pair in zip(speed_up, turning_deg, strict=True)]


def _effect_rows(placed: PlacedSite, effects: list[Effect]) -> list[pl.DataFrame]:
    """Return a table for each turbine of the terrain site `placed`, with a row per wind direction.

    The columns are `site`, `turbine_id`, `sector_deg`, `speed_up` and `turning_deg`. `effects` supplies the
    last three, in the order of the site's turbines; its further entries, for the lidar, are ignored.
    """
    return [
        pl.DataFrame({"site": placed.site.name, "turbine_id": turbine, **asdict(effect)})
        for turbine, effect in zip(placed.turbine_id, effects, strict=False)
    ]


def _hub_series(placed: PlacedSite, effects: list[Effect], record: Record) -> list[pl.DataFrame]:
    """Transfer a lidar's measured wind (`record`) to the hub of each turbine of the terrain site `placed`.

    Returns a frame per turbine, with `time`, `speed_ms`, `direction_deg`, `site` and `turbine_id`. `effects`
    holds the terrain's speed-up and turning at each hub, then at the same heights above the lidar if its
    position is known. The lidar's wind at hub height has its own effect removed and the hub's applied.
    """
    frames, site = [], placed.site
    for index, turbine in enumerate(placed.turbine_id):
        wind = wind_at_height(
            record.height_m,
            record.speed_ms,
            record.direction_deg,
            placed.points.height_m[index],
            site.roughness_m,
        )
        known = ~np.isnan(wind)
        wind = wind[known]
        if site.lidar_position:
            wind = effects[len(placed.turbine_id) + index].remove(wind)
        wind = effects[index].apply(wind)
        columns = {
            "speed_ms": np.abs(wind).round(2),
            "direction_deg": np.angle(wind, deg=True).round(1) % 360,
        }
        frame = pl.DataFrame({"time": record.time.filter(known), **columns})
        frames.append(frame.with_columns(site=pl.lit(site.name), turbine_id=pl.lit(turbine)))
    return frames
