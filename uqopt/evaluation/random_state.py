"""Finding the random generators of `fun`, of which each worker has its own copy."""

import collections
import contextlib
import functools
import hashlib
import inspect
import itertools
import pickle
import random
import threading
import types
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

# `fun` may hold a large model, and a generator is seldom buried deep in it.
_MOST_OBJECTS, _MOST_ITEMS = 2000, 100


class Draw(NamedTuple):
    """A generator, and a digest of its state. Two calls that start from one draw the same."""

    name: str
    state: bytes


# Threads that share a generator see it in one state, but do not draw the same numbers from it.
# So one thread at a time watches each, by its id.
_WATCHED: set[int] = set()
_LOCK = threading.Lock()


@contextlib.contextmanager
def watching_draws(fun: object) -> Iterator[set[Draw]]:
    """Yields a set, which on leaving gets the generators that have moved, as they were before."""
    found = _generators(fun)
    with _LOCK:
        mine = {name: each for name, each in found.items() if id(each) not in _WATCHED}
        _WATCHED.update(map(id, mine.values()))
    try:
        draws: set[Draw] = set()
        before = _states(mine)
        yield draws
        draws |= before - _states(mine)
    finally:
        _WATCHED.difference_update(map(id, mine.values()))


def _states(generators: dict[str, Any]) -> set[Draw]:
    draws = set()
    for name, generator in generators.items():
        if isinstance(generator, np.random.Generator):
            state: object = generator.bit_generator.state
        elif hasattr(generator, "get_state"):
            state = generator.get_state(legacy=False)
        else:
            state = generator.getstate()
        draws.add(Draw(name, hashlib.sha256(pickle.dumps(state)).digest()))
    return draws


def _generators(fun: object) -> dict[str, Any]:
    """The global generators, and those that `fun` refers to, by name."""
    found: dict[str, Any] = {"numpy.random": np.random, "random": random}
    queue, visited = collections.deque([("fun", fun)]), {id(fun): fun}
    while queue:
        name, value = queue.popleft()
        # An object may answer any question with an error, and this is only a diagnosis.
        with contextlib.suppress(Exception):
            if isinstance(value, np.random.Generator | np.random.RandomState | random.Random):
                if not isinstance(value, random.SystemRandom):  # It has no state.
                    found[name] = value
            else:
                for label, part in _parts(name, value):
                    if id(part) not in visited and len(visited) < _MOST_OBJECTS:
                        visited[id(part)] = part
                        queue.append((label, part))
    return found


def _parts(name: str, value: Any) -> Iterator[tuple[str, object]]:
    """What `value` refers to, by the names that its source code uses."""
    if isinstance(value, types.FunctionType):
        code = value.__code__
        names = _global_names(code)
        for key in filter(value.__globals__.__contains__, names):
            yield key, (found := value.__globals__[key])
            if isinstance(found, types.ModuleType):
                yield from ((f"{key}.{n}", vars(found)[n]) for n in names if n in vars(found))
        arguments = inspect.getargs(code).args[: code.co_argcount]
        yield from zip(reversed(arguments), reversed(value.__defaults__ or ()), strict=False)
        yield from (value.__kwdefaults__ or {}).items()
        for key, cell in zip(code.co_freevars, value.__closure__ or (), strict=True):
            yield key, cell.cell_contents
    elif isinstance(value, types.MethodType | types.BuiltinMethodType):
        yield name, value.__self__
        yield name, getattr(value, "__func__", None)
    elif isinstance(value, functools.partial):
        yield from [(name, value.func), (f"{name}.args", value.args), *value.keywords.items()]
    elif isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        yield from ((f"{name}[{k!r}]", item) for k, item in itertools.islice(items, _MOST_ITEMS))
    elif not isinstance(value, types.ModuleType | type):
        members = vars(type(value))
        yield name, members.get("__call__")
        yield from ((f"{name}.{k}", item) for k, item in getattr(value, "__dict__", {}).items())
        for key, member in members.items():
            if isinstance(member, types.MemberDescriptorType):
                yield f"{name}.{key}", getattr(value, key, None)


def _global_names(code: types.CodeType) -> list[str]:
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _global_names(each))]
