"""Benchmarks of `vkpipeline.sources`."""
