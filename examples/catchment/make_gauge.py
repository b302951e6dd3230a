"""Write gauge.csv: the model's flow at known parameters, as an imperfect gauge would log it."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from uqopt.study import read_study

HERE = Path(__file__).parent
WIDTH, IMPERVIOUS, STORAGE = 310, 60, 1.5

run = read_study(HERE / "study.toml").simulator.trial([WIDTH, IMPERVIOUS, STORAGE]).outputs
times = [datetime(2024, 6, 1, 11, 49, tzinfo=UTC) + timedelta(minutes=7 * i) for i in range(52)]
flow = np.interp([time.timestamp() for time in times], run["t"], run["flow"])
flow += np.random.default_rng(1).normal(0, 4, flow.size)

rows = [f"{time:%Y-%m-%d %H:%M},{value:.1f}" for time, value in zip(times, flow, strict=True)]
rows[31] = f"{times[31]:%Y-%m-%d %H:%M},-9999"
del rows[19:24]
(HERE / "gauge.csv").write_text("\n".join(["time,flow", "UTC,L/s", *rows, ""]))
