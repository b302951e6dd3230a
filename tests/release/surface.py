"""Lists the public surface. After adding to it, run `python -m tests.release.surface`."""

import enum
import importlib
import inspect
import typing
from pathlib import Path

import click

import uqopt
from uqopt.cli import main
from uqopt.cli.study_keys import KEYS
from uqopt.methods import METHODS

FROZEN = Path(__file__).with_name("surface.txt")
MODULES = (
    "uqopt",
    "uqopt.analysis",
    "uqopt.analysis.plots",
    "uqopt.analysis.problems",
    "uqopt.bounds",
    "uqopt.interop",
    "uqopt.simulators",
    "uqopt.stopping",
    "uqopt.testing",
    "uqopt.uqlib",
    "uqopt_diff",
    "uqopt_kernels",
    "uqopt_sampling",
)
# Their members are public, and their constructors are not.
ONLY_MADE_BY_UQOPT = {
    "Batch", "Candidate", "Comparison", "Design", "Domain", "Fit", "Generation", "GradientResult",
    "History", "Profile", "Profiles", "Progress", "Result", "RobustResult", "Search", "Stencil",
    "Trial",
}  # fmt: skip
PROTOCOLS = {"__call__", "__getitem__", "__iter__", "__len__", "__or__", "__and__"}


def facts():
    """Each name, with the set of things that a program may rely on about it."""
    objects = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
    }
    # Public, but in no __all__: one needs an extra, and the others are only ever returned.
    objects["uqopt.interop.OptunaSampler"] = uqopt.interop.OptunaSampler
    for name in ("uq_gso", "uq_gradient", "uq_subsample_random"):
        returned = typing.get_type_hints(getattr(uqopt.uqlib, name))["return"]
        objects[f"uqopt.uqlib.{name}()"] = returned
    found = {"method": set(METHODS), **_commands(), **_study_keys()}
    for path, thing in objects.items():
        made_by_users = getattr(thing, "__name__", "") not in ONLY_MADE_BY_UQOPT
        found[path] = _arguments(thing) if made_by_users else set()
        if inspect.isclass(thing):
            members = dict(_members(thing))
            found[path] |= {f".{name}" for name in members}
            for name, member in members.items():
                if arguments := _arguments(member):
                    found[f"{path}.{name}"] = arguments
    return found


def read():
    lines = (line.split() for line in FROZEN.read_text().splitlines())
    return {name: set(rest) for name, *rest in lines}


def _arguments(thing):
    """`0:x` is the first positional argument, `x` a keyword, and `x=1` its default."""
    ours = getattr(thing, "__module__", "").startswith("uqopt")
    if not (ours and (inspect.isclass(thing) or inspect.isroutine(thing))):
        return set()
    if inspect.isclass(thing) and issubclass(thing, enum.Enum | BaseException):
        return set()
    found = set()
    parameters = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    for index, parameter in enumerate(parameters):
        name, default = parameter.name, parameter.default
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            found.add("**" if parameter.kind == parameter.VAR_KEYWORD else "*")
            continue
        if parameter.kind != parameter.KEYWORD_ONLY:
            found.add(f"{index}:{name}")
        if default is parameter.empty:
            found.add(name)
        else:
            plain = default is None or isinstance(default, str | int | float)
            found.add(f"{name}={repr(default) if plain else '...'}".replace(" ", "_"))
    return found


def _members(cls):
    for base in cls.__mro__:
        if base.__module__.startswith("uqopt"):
            for name in vars(base):
                from_scikit_learn = name.startswith("set_") and name.endswith("_request")
                if name in PROTOCOLS or not (name.startswith("_") or from_scikit_learn):
                    yield name, getattr(cls, name, None)


def _commands():
    return {
        f"command:{name}": {
            word
            for parameter in command.params
            if isinstance(parameter, click.Option)
            for word in parameter.opts + parameter.secondary_opts
        }
        for name, command in main.commands.items()
    }


def _study_keys():
    return {f"study-file:{table}": set(keys) for table, keys in KEYS.items()}


if __name__ == "__main__":
    # What is frozen stays, so that running this cannot hide a removal.
    frozen, now = read() if FROZEN.exists() else {}, facts()
    names = sorted(frozen.keys() | now.keys())
    lines = ([name, *sorted(frozen.get(name, set()) | now.get(name, set()))] for name in names)
    FROZEN.write_text("".join(" ".join(line) + "\n" for line in lines))
