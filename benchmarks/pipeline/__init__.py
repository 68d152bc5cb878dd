"""Benchmarks of `vkpipeline.pipeline`."""
