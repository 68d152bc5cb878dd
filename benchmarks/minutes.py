"""Score the enhancement and the spectral analysis on measured wind, and time the minutes of a fleet."""

import argparse
from pathlib import Path

from benchmarks import minutes_accuracy, minutes_spectrum, minutes_speed

PARTS = ("accuracy", "spectrum", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds turbulence/")
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--pictures", type=Path, metavar="DIR", help="draw the docs' pictures there")
    options = parser.parse_args()
    if not (options.data / "turbulence").is_dir():
        parser.error(f"{options.data} has no folder turbulence. Name the measured data with --data.")
    if options.only in (None, "accuracy"):
        minutes_accuracy.run(options.data, options.pictures)
    if options.only in (None, "spectrum"):
        minutes_spectrum.run(options.data, options.pictures)
    if options.only in (None, "speed"):
        minutes_speed.run(options.data)


if __name__ == "__main__":
    main()
