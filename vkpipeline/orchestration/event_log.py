"""The event log class that each home's dagster.yaml names.

It is the fast log where that works with the installed Dagster, and else Dagster's stock SQLite log.
"""

from vkpipeline.dagster_internals.self_check import event_log_class

PooledEventLog = event_log_class()
