"""The Marktstammdatenregister (MaStR), Germany's registry of generators (Bundesnetzagentur, dl-de/by-2-0)."""

from vkpipeline.sources.mastr.registry import DEFAULT_URL as DEFAULT_URL
from vkpipeline.sources.mastr.registry import read_registry as read_registry
