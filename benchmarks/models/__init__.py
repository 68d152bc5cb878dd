"""Benchmarks of `vkpipeline.models`."""
