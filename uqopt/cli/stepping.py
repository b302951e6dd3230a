"""What `ask` writes, and what `tell` and `add` say."""

import sys
from collections.abc import Iterable, Sequence

from uqopt.candidates import Candidate
from uqopt.cli.console import say
from uqopt.cli.wording import failure_lines
from uqopt.optimizer import AskTell
from uqopt.simulators.delimited import write_csv
from uqopt.study import Intake, Study, open_study, read_overview
from uqopt.study.overview import explain_stop
from uqopt.study.stepping import claim_points
from uqopt.study.wording import count


def ask_points(study: Study, n: int | None) -> None:
    """Claim `n` points, or the strategy's natural batch, and write them out."""
    optimizer = open_study(study)
    claimed = claim_points(study, optimizer, n)
    _write_points(study.space.names, claimed)
    if len(claimed) < (1 if n is None else n):
        say(_why_no_more(optimizer))


def list_pending(study: Study, n: int | None) -> None:
    overview = read_overview(study)
    _write_points(overview.result.history.space.names, overview.pending[:n])


def say_intake(intake: Intake, noun: str, known: str) -> None:
    counts = {
        "failed": intake.failed,
        "excluded from the search": intake.excluded,
        known: intake.known,
        "not run yet": intake.waiting,
    }
    details = ", ".join(f"{n} {what}" for what, n in counts.items() if n)
    say(f"Stored {count(intake.new, f'new {noun}')}" + (f" ({details})." if details else "."))


def _write_points(names: Sequence[str], candidates: Iterable[Candidate]) -> None:
    rows = ([candidate.id, *candidate.params.values()] for candidate in candidates)
    write_csv(sys.stdout, ["id", *names], rows)


def _why_no_more(optimizer: AskTell) -> str:
    result, out = optimizer.result, len(optimizer.pending)
    if result.reasons:
        failures = [] if result.success else failure_lines(result.history)
        return "\n".join([f"The study is done. {explain_stop(result)}", *failures])
    return f"No more points until results come in: {count(out, 'point')} pending."
