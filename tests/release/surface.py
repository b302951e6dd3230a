"""Lists the public surface. After adding to it, run `python -m tests.release.surface`."""

import contextlib
import enum
import functools
import importlib
import inspect
import json
import tempfile
import typing
from pathlib import Path

import click
import numpy as np
from click.testing import CliRunner

import uqopt
import uqopt_diff
import uqopt_kernels
import uqopt_sampling
from uqopt import uqlib
from uqopt.cli import main
from uqopt.methods import METHODS
from uqopt.study.keys import KEYS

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
    "uqopt.study",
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
# Users override these, so even a new optional argument would break their classes.
HOOKS = {
    "Optimizer": "start propose update learn results_needed repair distribution recommend "
    "default_stop supports stages",
    "Composite": "next_stage strategy_for",
    "StoppingCriterion": "check",
    "BoundsHandler": "repair sample penalty",
    "NormalSampler": "draw draw_many",
}
BOX = [(0, 1)] * 2


def facts():
    """Each name, with the set of things that a program may rely on about it."""
    objects = {
        f"{module.__name__}.{name}": getattr(module, name)
        for module in map(importlib.import_module, MODULES)
        for name in module.__all__
    }
    # Public, but in no __all__: two need an extra, and the others are only ever returned.
    objects["uqopt.interop.OptunaSampler"] = uqopt.interop.OptunaSampler
    objects["uqopt.interop.GestGenerator"] = uqopt.interop.GestGenerator
    for name in ("uq_gso", "uq_gradient", "uq_subsample_random"):
        returned = typing.get_type_hints(getattr(uqopt.uqlib, name))["return"]
        objects[f"uqopt.uqlib.{name}()"] = returned
    found = {"method": set(METHODS), **_commands(), **_study_keys()}
    found |= _values_by_name(objects) | _returned() | _uqlib() | _status_keys()
    for path, thing in objects.items():
        made_by_users = getattr(thing, "__name__", "") not in ONLY_MADE_BY_UQOPT
        found[path] = _arguments(thing) if made_by_users else set()
        if inspect.isclass(thing):
            members = dict(_members(thing))
            found[path] |= {f".{name}" for name in members}
            for name, member in members.items():
                if arguments := _arguments(member):
                    found[f"{path}.{name}"] = arguments
            found[path] |= _inheritance(thing)
        found[path] |= _import_path(thing)
    return found


def read():
    lines = (line.split() for line in FROZEN.read_text().splitlines())
    return {name: set(rest) for name, *rest in lines}


def _arguments(thing):
    """`0:x` is the first positional argument, `x` a keyword, and `x=1` its default."""
    if isinstance(thing, functools.cached_property):  # Python 3.15 takes it for a routine.
        return set()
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
            for name in vars(base).keys() | inspect.get_annotations(base).keys():
                from_scikit_learn = name.startswith("set_") and name.endswith("_request")
                if name in PROTOCOLS or not (name.startswith("_") or from_scikit_learn):
                    yield name, getattr(cls, name, None)


def _inheritance(cls):
    """What a class is a kind of, what a subclass must write, and how its hooks are called."""
    bases = [base for base in cls.__mro__[1:-1] if base.__name__ in (*HOOKS, "GaussianStrategy")]
    bases += [base for base in (OSError, ValueError, tuple) if issubclass(cls, base)]
    found = {f"is:{base.__name__}" for base in bases}
    if issubclass(cls, tuple):
        found.add(f"unpacks:{','.join(cls._fields)}")
    if hooks := HOOKS.get(cls.__name__):
        found.add(f"abstract:{','.join(sorted(getattr(cls, '__abstractmethods__', ())))}")
        for name in hooks.split():
            arguments = list(inspect.signature(getattr(cls, name)).parameters)[1:]
            found.add(f"hook:{name}({','.join(arguments)})")
    return found


def _import_path(thing):
    """A module directly under `uqopt` or `uqopt.strategies` keeps the public names that it has."""
    parts = getattr(thing, "__module__", "").split(".")
    module = ".".join(parts[:3]) if parts[:2] == ["uqopt", "strategies"] else ".".join(parts)
    if parts[0] != "uqopt" or (len(parts) > 2 and parts[1] != "strategies"):
        return set()
    there = getattr(importlib.import_module(module), getattr(thing, "__name__", ""), None)
    return {f"from:{module}"} if there is thing else set()


def _offered(call, *arguments, **keywords):
    """The names that the error about an unknown one offers; none if there is no such error."""
    try:
        call(*arguments, **keywords)
    except (TypeError, ValueError, AttributeError) as error:
        names = str(error).partition("Choose from: ")[2].partition(".")[0]
        return {name for name in names.split(", ") if name and " " not in name}
    return set()


def _values_by_name(objects):
    """The strings that options take."""
    x = np.eye(2)
    calls = {
        "uqopt.Kriging": (lambda **k: uqopt.Kriging(**k).fit(x, [0, 1]), "trend"),
        "uqopt_diff.gradient": (functools.partial(uqopt_diff.gradient, np.sum, x), "method"),
        "uqopt_kernels.kernel_matrix": (
            functools.partial(uqopt_kernels.kernel_matrix, x, theta=1),
            "family kind",
        ),
        "uqopt_sampling.space_filling": (
            functools.partial(uqopt_sampling.space_filling, 1, 1),
            "method",
        ),
        "uqopt_sampling.subsample_kmeans": (
            functools.partial(uqopt_sampling.subsample_kmeans, x, 1),
            "distance_kmeans distance_nn",
        ),
    }
    shared = inspect.signature(uqopt.Optimizer).parameters
    for path, cls in objects.items():
        if inspect.isclass(cls) and issubclass(cls, uqopt.Optimizer) and path.count(".") == 1:
            own = [name for name in inspect.signature(cls).parameters if name not in shared]
            calls[path] = functools.partial(cls, bounds=BOX), " ".join(own)
    return {
        f"{path}({option})": names
        for path, (call, options) in calls.items()
        for option in options.split()
        if (names := _offered(call, **{option: "?"}))
    }


def _returned():
    """What the docs promise of objects whose classes have no public name, or do not list it."""
    from scipy import optimize

    optimizer = uqopt.RandomSearch(bounds=BOX, budget=4, rng=0)
    history, scaling = optimizer.run(np.sum).history, optimizer.domain.scaling
    model = uqopt.Kriging().fit(history.x, history.fun**2)
    method = uqopt.interop.ScipyMethod("cmaes", budget=1)
    found = {
        "uqopt.History.to_dict()": set(history.to_dict()),
        "uqopt.Kriging.fit()": {f".{name}" for name in dir(model) if name[-1] == "_" != name[0]},
        "uqopt.interop.ScipyMethod()": set(optimize.minimize(np.sum, [0], method=method)),
    }
    for name in ("to_user", "to_scaled"):
        with contextlib.suppress(AttributeError):
            found[f"uqopt.Domain.scaling.{name}"] = _arguments(getattr(scaling, name))
    return found


def _uqlib():
    """The manual's options, and the fields of its outputs."""

    def fields(struct, prefix="."):
        for name, value in struct.items():
            yield prefix + name
            if isinstance(value, dict):
                yield from fields(value, f"{prefix}{name}.")

    unknown = {"?": 1}
    found = {
        "uq_eval_Kernel(options)": _offered(uqlib.uq_eval_Kernel, [0], [0], 1, unknown),
        "uq_subsample_kmeans(options)": _offered(uqlib.uq_subsample_kmeans, [0], 1, unknown),
        "uq_gradient().ExpDesign": set(fields(uqlib.uq_gradient([0], np.ravel).ExpDesign[0])),
    }
    for name in ("uq_gso", "uq_ceo", "uq_cmaes", "uq_1p1cmaes", "uq_c1p1cmaes"):
        solve = functools.partial(getattr(uqlib, name), np.ravel, [], 1, 0, 1)
        brief = {"Display": "none"} | ({} if name == "uq_gso" else {"MaxIter": 1})
        found[f"{name}().output"] = set(fields(solve(options=brief).output))
        found[f"{name}(options)"] = options = _offered(solve, options=unknown)
        if "Strategy" in options:
            found[f"{name}(options.Strategy)"] = _offered(solve, options={"Strategy": unknown})
    return {f"uqopt.uqlib.{name}": parts for name, parts in found.items()}


def _status_keys():
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "study.toml"
        study.write_text(
            "[study]\nbudget = 9\n[variables]\na = { lower = 0, upper = 1 }\n"
            '[objective]\nminimize = "y"\n'
        )
        said = CliRunner().invoke(main, ["status", "--json", str(study)], catch_exceptions=False)
    return {"command:status:--json": set(json.loads(said.stdout))}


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
