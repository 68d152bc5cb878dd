"""All code that relies on Dagster's private classes.

Call `self_check.is_usable` before importing any other module of this package.
"""
