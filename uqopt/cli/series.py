"""The table of a run's agreement with the data, as `check` shows it."""

from uqopt.study.series import SERIES_HEADER, SERIES_TITLE, series_rows

__all__ = ["SERIES_HEADER", "SERIES_TITLE", "series_rows"]
