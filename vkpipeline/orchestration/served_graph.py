"""Give a run the same assets that the Dagster UI showed when it launched the run.

A run's process loads the definitions anew. If a SQL model or a source had been removed since the UI loaded
them, the run would fail for lack of that asset. So the code server passes its settings and SQL models to its
runs in an environment variable. Only the asset graph is built from those: the assets' bodies still work with
the present settings and files.
"""

import multiprocessing
import os
from dataclasses import replace

from pydantic import BaseModel

from vkpipeline.assets.catalog import own_assets
from vkpipeline.assets.sql_models import OwnAsset
from vkpipeline.settings.document import Settings
from vkpipeline.settings.home import Home
from vkpipeline.warehouse.due.methods import fingerprint


class _Served(BaseModel):
    """The settings and the user's SQL models that the process `process_id` built its assets from."""

    process_id: int
    settings: Settings
    own: list[OwnAsset]


def served_graph(home: Home) -> tuple[Home, list[OwnAsset]]:
    """Return `home` with the settings, and the user's SQL models, from which to build the Dagster assets.

    In a run launched by a Dagster code server, both are as the server loaded them, so the run has the assets
    that the UI showed. Otherwise they are read from disk now. Either way they are stored in an environment
    variable for this process's own children.
    """
    variable, parent = f"VKPIPELINE_SERVED_{fingerprint(str(home.root))}", multiprocessing.parent_process()
    served = _Served.model_validate_json(os.environ[variable]) if parent and variable in os.environ else None
    if parent and served and served.process_id == parent.pid:
        home, own = home.with_settings(served.settings), served.own
    else:
        own = own_assets(home)
    # An environment variable's size is limited, and a run needs no descriptions.
    bare = [
        replace(one, description="", query="", columns={}, tests=dict.fromkeys(one.tests, "")) for one in own
    ]
    record = _Served(process_id=os.getpid(), settings=home.settings, own=bare)
    os.environ[variable] = record.model_dump_json(exclude_unset=True, exclude={"settings": {"monitor"}})
    return home, own
