"""Benchmarks of `vkpipeline.orchestration`."""
