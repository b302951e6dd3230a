"""The saved state of a run: the strategy's with its generator, and the agenda."""

import warnings
from types import SimpleNamespace
from typing import Any

import attrs
import numpy as np

from uqopt.arrays import unpack
from uqopt.engine.agenda import Agenda
from uqopt.engine.books import Books
from uqopt.engine.opening import start_anew
from uqopt.generation import largest_excess
from uqopt.space import Space
from uqopt.storage import soundness, states, tables
from uqopt.storage.codec import OutdatedState, UnusableState
from uqopt.storage.database import MALFORMED, Database, StoreError
from uqopt.strategy import Strategy


def save(db: Database, strategy: Strategy[Any], books: Books, checksums: dict[str, str]) -> None:
    """Write the parts that differ from `checksums`, which are brought up to date."""
    generator: Any = strategy.rng.bit_generator
    agenda = books.agenda
    parts = {
        "strategy": SimpleNamespace(
            state=strategy.state,
            progress=attrs.evolve(strategy.progress, state=None, elapsed=0.0),
            generator=generator.state,
            # scipy's samplers spawn from the seed rather than draw from the stream.
            spawned=generator.seed_seq.n_children_spawned,
        ),
        # Evaluations are saved once, in their own table, and referred to by id.
        "agenda": SimpleNamespace(
            agenda=attrs.evolve(agenda, answers={}, unlearned=[]),
            answers={ticket: each and each.id for ticket, each in agenda.answers.items()},
            unlearned=[each.id for each in agenda.unlearned],
        ),
    }
    for name, part in parts.items():
        checksums[name] = states.write(db, name, part, unless=checksums.get(name))


def restore(db: Database, strategy: Strategy[Any], books: Books, checksums: dict[str, str]) -> None:
    """Read the saved state; if it cannot be used, carry on from the evaluations."""
    is_first = not checksums
    try:
        checksum = states.checksum_of(db, "strategy")
        if checksum is None or checksum != checksums.get("strategy"):
            _restore_strategy(states.read(db, "strategy"), strategy, books.seed)
            checksums["strategy"] = str(checksum)
        books.agenda = _restore_agenda(db, states.read(db, "agenda"), strategy)
        checksums.pop("agenda", None)
        if is_first:  # Only then, as this takes longer the larger the store is.
            _compare_unfinished(db, books.agenda, strategy.domain.scaling.space)
    except OutdatedState:
        checksums.clear()
        _start_from_evaluations(db, strategy, books)
    except UnusableState as error:
        warnings.warn(
            f"the state saved in {str(db.path)!r} cannot be used, as {error}. "
            "The search starts anew from the stored evaluations, none of which is lost.",
            stacklevel=2,
        )
        checksums.clear()
        _start_from_evaluations(db, strategy, books)


def _restore_strategy(saved: Any, strategy: Strategy[Any], seed: int) -> None:
    try:
        sequence = np.random.SeedSequence(seed, n_children_spawned=saved.spawned)
        rng = np.random.Generator(np.random.PCG64(sequence))
        rng.bit_generator.state = saved.generator
        soundness.check_progress(saved.progress, strategy.domain.dim)
        saved.progress.state = saved.state
        if saved.state is None and strategy.state is not None:
            raise ValueError(saved.state)
    except MALFORMED as error:
        raise UnusableState("it is of another kind") from error
    strategy.rng, strategy.progress = rng, saved.progress


def _restore_agenda(db: Database, saved: Any, strategy: Strategy[Any]) -> Agenda:
    try:
        agenda: Agenda = saved.agenda
        answered = [id_ for id_ in saved.answers.values() if id_ is not None]
        ids = [*answered, *saved.unlearned, *agenda.out]
        finished = tables.read_finished(db, len(strategy.domain.scaling.space), list(map(int, ids)))
        agenda.unlearned = [finished[id_] for id_ in saved.unlearned]
        agenda.answers = {
            ticket: None if id_ is None else finished[id_] for ticket, id_ in saved.answers.items()
        }
        soundness.check_agenda(agenda, strategy.domain)
        if agenda.next_id != tables.next_id(db):
            raise LookupError(agenda.next_id)
    except StoreError:
        raise
    except MALFORMED as error:
        raise UnusableState("it does not match the evaluations") from error
    # A plain `tell` writes its row and nothing else.
    for id_ in agenda.out.keys() & finished.keys():
        agenda.answers[agenda.out.pop(id_)[0]] = finished[id_]
    return agenda


def _compare_unfinished(db: Database, agenda: Agenda, space: Space) -> None:
    jobs = {"pending": agenda.out, "cancelled": agenda.cancelled}
    saved = {(id_, status, job[1]) for status in jobs for id_, job in jobs[status].items()}
    if saved != set(tables.read_unfinished(db, len(space))):
        raise UnusableState("it does not match the pending points")


def _start_from_evaluations(db: Database, strategy: Strategy[Any], books: Books) -> None:
    size = len(strategy.domain.scaling.space)
    unfinished = list(tables.read_unfinished(db, size))
    tables.check_points(db, strategy.domain.scaling.space, [row[2] for row in unfinished])
    finished = tables.read_finished(db, size, None)
    agenda = books.agenda = Agenda(unlearned=list(finished.values()), accounted=books.ledger.nfev)
    for id_, status, point in unfinished:
        violation = largest_excess(*strategy.domain.known(unpack([point], size))).item()
        job = agenda.next_ticket, point, violation
        agenda.next_ticket += 1
        if status == "pending":
            agenda.out[id_] = job
            agenda.extra_tickets.append(job[0])
        else:
            agenda.cancelled[id_] = job
    agenda.next_id = tables.next_id(db)
    # Not the stream that the run began with, which would repeat its points.
    strategy.rng = np.random.Generator(np.random.PCG64(books.seed).advance(agenda.next_id << 64))
    start_anew(strategy)
    strategy.progress.nfev = books.ledger.nfev
