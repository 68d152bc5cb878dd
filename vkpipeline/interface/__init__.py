"""The functions of `vkpipeline.__all__`. Like the command line, they hold no logic."""
