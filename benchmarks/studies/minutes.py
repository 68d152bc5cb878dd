"""Score the enhancement and the spectral analysis on measured wind, and time the minutes of a fleet."""

from pathlib import Path

from benchmarks.common import options
from benchmarks.studies import minutes_accuracy, minutes_ripple, minutes_spectrum, minutes_speed

PARTS = ("accuracy", "ripple", "spectrum", "speed")


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--only", choices=PARTS, help="run one part")
    parser.add_argument("--pictures", type=Path, metavar="DIR", help="draw the docs' pictures there")
    arguments = parser.parse_args()
    if not (arguments.data / "turbulence").is_dir():
        parser.error(f"{arguments.data} has no folder turbulence. Name the measured data with --data.")
    if arguments.only in (None, "accuracy"):
        minutes_accuracy.run(arguments.data, arguments.pictures)
    if arguments.only in (None, "ripple"):
        minutes_ripple.run(arguments.data)
    if arguments.only in (None, "spectrum"):
        minutes_spectrum.run(arguments.data, arguments.pictures)
    if arguments.only in (None, "speed"):
        minutes_speed.run(arguments.data)


if __name__ == "__main__":
    main()
