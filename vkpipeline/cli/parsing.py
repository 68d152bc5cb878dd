"""What all commands share in how their options are parsed and shown."""

import logging
from typing import Any

from typer.core import TyperCommand, TyperGroup

from vkpipeline.common.errors import InputError

log = logging.getLogger("vkpipeline")


def _without_flag_types(parameters: list[Any]) -> list[Any]:
    """Hide the type of each flag among `parameters` from the help, in place, and return the list.

    Typer would show a flag as `--force <bool>`, though it takes no value.
    """
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class Program(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_flag_types(super().get_params(ctx))


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        """Return the command's parameters plus the top-level --home, so that it may follow the command."""
        home = [one for one in ctx.find_root().command.params if "--home" in one.opts]
        return _without_flag_types([*super().get_params(ctx), *home])

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse `args`, and warn if a single-valued option is repeated, as only its last value counts.

        A repeated --turbine raises InputError instead.
        """
        given: list[Any] = self.make_parser(ctx).parse_args(args=list(args))[2]
        for option in dict.fromkeys(one for one in given if given.count(one) > 1):
            if not (option.multiple or option.is_flag):
                if "--turbine" in option.opts:
                    raise InputError(f"--turbine: `{self.name}` takes one turbine. Run it once for each.")
                log.warning("%s is given more than once. Only its last value is used.", option.opts[0])
        return super().parse_args(ctx, args)
