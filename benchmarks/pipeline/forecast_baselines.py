"""The published networks, each trained to its early stop on a sample."""

import logging
import time
from dataclasses import replace

from benchmarks.common import options, show
from benchmarks.pipeline.forecast import load_stations
from vkpipeline.common.progress import log
from vkpipeline.models.forecast.model import calibrated, split
from vkpipeline.models.forecast.published import BILSTM, PATCHTST
from vkpipeline.models.forecast.scores import Errors
from vkpipeline.models.forecast.trainer import Deadline, one_thread


def main() -> None:
    parser = options(__doc__)
    parser.add_argument("--sample", type=int, default=20_000, help="training windows (default: %(default)s)")
    arguments = parser.parse_args()
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.DEBUG)
    past, test, issues = load_stations(arguments.data)
    rows = []
    for name, method in {"patchtst": PATCHTST, "bilstm": BILSTM}.items():
        training, validation = split(name, past)
        # The patience ends it, not the paper's count of epochs.
        recipe = replace(method.recipe, epochs=1000, learning_rate=1e-3)
        started_s = time.process_time()
        with one_thread():
            weights = replace(method, recipe=recipe, sample=arguments.sample).fit(
                training, validation, Deadline.after(86_400)
            )
            minutes = (time.process_time() - started_s) / 60
            forecast = calibrated(name, weights, validation).forecast(test, issues[::12])
        scores = Errors.of(forecast, test, issues[::12]).scores()
        rows.append(
            {
                "model": name,
                "CPU minutes": minutes,
                **{key: scores[key] for key in ("mae_ms", "rmse_ms", "persistence_mae_ms")},
            }
        )
    show(f"Trained on {arguments.sample:,} windows, issued at 00 and 12 UTC", rows)


if __name__ == "__main__":
    main()
