"""A study file as objects: read it, run or step it, and see how it stands."""

from uqopt.study.file import Study, read_study
from uqopt.study.opening import open_study
from uqopt.study.overview import Overview, read_overview
from uqopt.study.running import retry_runs, run_study
from uqopt.study.runs import add_runs
from uqopt.study.stepping import Intake, tell_results

__all__ = [
    "Intake",
    "Overview",
    "Study",
    "add_runs",
    "open_study",
    "read_overview",
    "read_study",
    "retry_runs",
    "run_study",
    "tell_results",
]
