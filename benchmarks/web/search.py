"""How often the dashboard's search finds a municipality or farm of Brandenburg among its first five."""

import random
import string
from pathlib import Path

from benchmarks.common import options, scratch_home, show, verdict
from vkpipeline.pipeline.ingest.fleet import refresh_fleet
from vkpipeline.warehouse.files.build import Warehouse
from vkpipeline.warehouse.files.publish import publish
from vkpipeline.web.data.groups import all_groups
from vkpipeline.web.data.search import find_groups
from vkpipeline.web.data.store import Store

WITHOUT_UMLAUTS = str.maketrans(dict(zip("äöüÄÖÜß", [*"aouAOU", "ss"], strict=True)))


def misspelt(name: str, choose: random.Random) -> str:
    at = choose.choice([index for index, letter in enumerate(name) if letter.isalpha()] or [0])
    return name[:at] + choose.choice(string.ascii_lowercase.replace(name[at].lower(), "")) + name[at + 1 :]


def shares_found(data: Path, every: int = 1) -> dict[str, float]:
    """The share of the names that are found, by level and way of writing. `every` thins them."""
    choose, hits = random.Random(0), {}
    with scratch_home(
        "2024-01-01", {"mastr": data / "mastr/portal_brandenburg_2026-04.csv", "dwd": data / "dwd"}
    ) as home:
        refresh_fleet(warehouse := Warehouse(home))
        publish(warehouse)
        with (store := Store(home)).reading() as reader:
            for level in ("municipality", "farm"):
                groups = all_groups(reader).filter(level=level).remove(key="unknown").gather_every(every)
                ways = {
                    "as printed": str,
                    "without umlauts": lambda name: name.translate(WITHOUT_UMLAUTS),
                    "one letter wrong": lambda name: misspelt(name, choose),
                }
                for way, typed in ways.items():
                    hits[f"{level}, {way}"] = [
                        (level, key) in find_groups(reader, typed(name)).head(5).select("level", "key").rows()
                        for key, name in groups.select("key", "name").rows()
                    ]
        store.release()
    return {name: sum(found) / len(found) for name, found in hits.items()}


if __name__ == "__main__":
    shares = shares_found(options(__doc__).parse_args().data)
    rows = [
        {"names": name, "found": share, "target": verdict(">= 0.98", share >= 0.98)}
        for name, share in shares.items()
    ]
    show("The share among the first five matches", rows)
