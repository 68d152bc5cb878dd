"""Store the user's own groups of turbines, so that SQL, the API and the dashboard have them too."""

import polars as pl

from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.pipeline.groups import OWN_SCHEMA, Groups, UnknownIds
from vkpipeline.pipeline.ingest.optional import note_problem
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.tables.fleet import OWN_GROUPS
from vkpipeline.warehouse.write import Written, replace


def refresh_own_groups(warehouse: Warehouse) -> Written:
    """Make the table `own_groups` agree with the files in the home's folder `groups`, and with its turbines.

    A faulty file never stops a run: it gets a warning, which `vkpipeline status` repeats. A table with
    unknown ids counts with its other ones, and the group of an unreadable file keeps its stored members.
    """
    stored, rows, problems = warehouse.query("FROM own_groups"), [], []
    if warehouse.home.groups.is_dir():
        with warehouse.locked_connection() as connection:
            groups = Groups.of_home(warehouse.home, connection)
        for name, read in groups.own.items():
            try:
                if not (ids := read()):
                    problems.append(f"The group {name!r} has no turbine of this home. Check its file.")
            except InputError as error:
                ids = (
                    error.known
                    if isinstance(error, UnknownIds)
                    else stored.filter(name=name)["turbine_id"].to_list()
                )
                problems.append(str(error))
            rows += [(name, turbine_id) for turbine_id in ids]
    for problem in problems:
        log.warning("%s", problem)
    note_problem(warehouse, OWN_GROUPS.name, " ".join(problems[:3]) or None)
    if set(rows) == set(stored.rows()):
        return Written()
    return replace(warehouse, {OWN_GROUPS: pl.DataFrame(rows, OWN_SCHEMA, orient="row")})
