"""The home, and its vkpipeline.toml with one module per section."""
