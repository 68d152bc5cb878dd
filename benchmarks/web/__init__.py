"""Benchmarks of `vkpipeline.web`."""
