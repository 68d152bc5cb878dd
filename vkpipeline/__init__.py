"""Wind power per turbine from public data.

The public interface is the command line, the settings, the tables and the HTTP API. Modules are internal.
"""

__all__: list[str] = []
