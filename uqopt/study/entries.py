"""A study file's named entries, beyond what Python's classes take: labels, catalogues, formulas."""

from collections.abc import Iterable
from pathlib import Path

import attrs

from uqopt.common.checks import expected
from uqopt.simulators import Catalogue
from uqopt.simulators.fields import check_text, optional_text
from uqopt.simulators.tables import check_sheet
from uqopt.simulators.words import fold
from uqopt.study.keys import KEYS
from uqopt.study.sections import Section, as_path

LABEL_KEYS = ("unit", "description")
_CATALOGUE_KEYS = ("catalogue", "order", "decimal", "sheet")


@attrs.frozen(kw_only=True)
class Label:
    """How a variable, an output or a formula is shown. Nothing is converted by its unit."""

    unit: str | None = attrs.field(default=None, validator=optional_text)
    description: str | None = attrs.field(default=None, validator=optional_text)


def take_labels(table: Section) -> tuple[Section, dict[str, Label]]:
    """The table without its entries' units and descriptions, and those by name."""
    labels, rest = {}, {}
    for name, entry in table.sections():
        entry.allow(KEYS[f"{table.keys[0]}.*"])
        rest[name] = _without(entry, LABEL_KEYS).values
        labels[name] = _without(entry, rest[name]).build(Label, LABEL_KEYS)
    return attrs.evolve(table, values=rest), labels


def take_catalogues(table: Section, base: Path) -> tuple[Section, dict[str, Catalogue]]:
    """`[variables]` with a list of values or choices for each catalogue, and those by name."""
    catalogues, rest = {}, dict(table.values)
    read: dict[tuple[object, ...], Catalogue] = {}
    for name, entry in table.sections():
        given = entry.values
        if "catalogue" not in given:
            for key in sorted(given.keys() & _CATALOGUE_KEYS):
                raise entry.error(f'{key}: only beside a catalogue, as in catalogue = "pipes.csv"')
            continue
        for key in sorted(given.keys() - {*_CATALOGUE_KEYS, "start", "sigma0"}):
            raise entry.error(f"{key}: not beside a catalogue, whose rows are the values")
        with entry.blame():
            path = base / as_path("catalogue", given["catalogue"])
            order, decimal = (
                check_text(key, given[key]) if key in given else None
                for key in ("order", "decimal")
            )
            check_sheet(sheet := given.get("sheet"))
            if (key_ := (path, order, decimal, sheet)) not in read:
                read[key_] = Catalogue.read(path, order, decimal=decimal, sheet=sheet)
        catalogue = catalogues[name] = read[key_]
        listed = {"choices" if order is None else "values": list(catalogue.keys)}
        rest[name] = _without(entry, _CATALOGUE_KEYS).values | listed
    return attrs.evolve(table, values=rest), catalogues


def read_formulas(table: Section) -> tuple[dict[str, str], dict[str, Label]]:
    """The text of each formula, and its label. A number or a list of them is a constant."""
    entries = {
        name: given if isinstance(given, dict) else {"formula": given}
        for name, given in table.values.items()
    }
    table, labels = take_labels(attrs.evolve(table, values=entries))
    formulas = {}
    for name, entry in table.sections():
        if fold(name) == "id":
            raise entry.error("the name is taken by the column of ids; choose another")
        entry.require("formula", f'{name} = {{ formula = "2 * x", unit = "m" }}')
        given = entry.values["formula"]
        items = given if isinstance(given, list) else [given]
        if not (isinstance(given, str) or all(type(item) in (int, float) for item in items)):
            raise table.error(expected(name, "a formula in quotes, or numbers", given))
        formulas[name] = str(given)
    return formulas, labels


def _without(entry: Section, keys: Iterable[str]) -> Section:
    dropped = set(keys)
    return attrs.evolve(entry, values={k: v for k, v in entry.values.items() if k not in dropped})
