"""Add the user's own Dagster definitions, which the setting `definitions` names."""

import sys
import traceback
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from types import ModuleType

import dagster as dg

from vkpipeline.assets.jobs import HOURLY_JOB
from vkpipeline.common.errors import InputError
from vkpipeline.common.progress import log
from vkpipeline.orchestration.assembly import build_definitions
from vkpipeline.settings.home import Home


def served_definitions(home: Home) -> dg.Definitions:
    """Return the definitions that `vkpipeline up` loads: the home's, merged with the user's own.

    If the user's module is broken, logs a warning and returns the home's definitions alone.
    """
    if name := home.settings.definitions:
        try:
            merged = _with_executor(_merged(home, _load(home, name)))
            dg.Definitions.validate_loadable(merged)
            return merged
        except Exception as error:
            reason = error if isinstance(error, InputError) else traceback.format_exc(limit=-3)
            log.warning("Your definitions in %s are left out until you fix and reload them: %s", name, reason)
    return _with_executor(build_definitions(home, served=True))


def _load(home: Home, name: str) -> ModuleType:
    """Import the user's module. `name` is a module name, or the path of a .py file."""
    if not name.endswith(".py"):
        return import_module(name)
    file = home.path(name)
    spec = spec_from_file_location(f"own_{file.stem}", file)
    if not (file.is_file() and spec and spec.loader):
        raise InputError(f"there is no file {file}. Check `definitions` in {home.settings_file}.")
    # Let the user's module import the files beside it.
    sys.path.append(str(file.parent))
    sys.modules[spec.name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _merged(home: Home, module: ModuleType) -> dg.Definitions:
    """Return the user's definitions from `module`, merged with the home's.

    The user's are the module's `defs`, or else all its assets and checks. If they already include the home's
    jobs, they are returned as they are.
    """
    own = getattr(module, "defs", None)
    own = own() if callable(own) else own
    if not isinstance(own, dg.Definitions):
        assets, checks = dg.load_assets_from_modules([module]), dg.load_asset_checks_from_modules([module])
        if not (assets or checks):
            raise InputError("it has no `defs` and no assets. Define one of them.")
        own = dg.Definitions(assets=assets, asset_checks=checks)
    has_ours = any(job.name == HOURLY_JOB for job in own.jobs or ())
    return own if has_ours else dg.Definitions.merge(build_definitions(home, served=True), own)


def _with_executor(definitions: dg.Definitions) -> dg.Definitions:
    """Return `definitions` with the in-process executor, unless they set an executor themselves.

    A run then uses one process, even if it is started from the asset graph.
    """
    default = dg.Definitions(executor=dg.in_process_executor)
    return definitions if definitions.executor else dg.Definitions.merge(definitions, default)
