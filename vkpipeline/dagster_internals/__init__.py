"""All code that relies on Dagster's private classes. Ask `self_check.is_usable` before importing the rest."""
