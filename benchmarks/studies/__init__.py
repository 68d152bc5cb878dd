"""Benchmarks of `vkpipeline.studies`."""
