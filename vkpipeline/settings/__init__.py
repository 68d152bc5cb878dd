"""The home (the folder of one installation) and its settings file vkpipeline.toml, one module per section."""
