"""Take docs/images/dashboard.png from a new demo: python -m benchmarks.web.picture"""

import argparse
import io
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

from benchmarks.web.server import run, served
from tests.browser import browser_page

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "dashboard.png"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--home", type=Path, help="a demo home to bring up to date and use")
    with TemporaryDirectory() as scratch:
        home = parser.parse_args().home or Path(scratch)
        run(home, "demo")
        with served(home) as (address, _), browser_page() as page:
            page.goto(f"http://{address}/?lang=en")
            page.wait_for_selector(".map[data-drawn]")
            picture = Image.open(io.BytesIO(page.screenshot(full_page=True)))
    PICTURE.parent.mkdir(exist_ok=True)
    picture.save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE}.")


if __name__ == "__main__":
    main()
