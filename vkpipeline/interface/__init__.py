"""The public functions in `vkpipeline.__all__`. Like the commands, they only wrap other code."""
