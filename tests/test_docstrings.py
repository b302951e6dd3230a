"""Public docstrings have the sections that apply to them, and their examples run."""

import ast
import doctest
import enum
import importlib
import inspect
import re
import textwrap

import pytest

from tests.release.surface import MODULES, ONLY_MADE_BY_UQOPT

NEED_AN_EXAMPLE = """
    uqopt.minimize uqopt.evaluate uqopt.calibrate uqopt.load_result uqopt.Optimizer
    uqopt.Optimizer.ask uqopt.Optimizer.tell uqopt.Optimizer.add uqopt.Optimizer.run uqopt.Space
    uqopt.Outcome uqopt.Auto uqopt.CMAES uqopt.EGO uqopt.TrustRegion uqopt.Restarts
    uqopt.GridSearch uqopt.Kriging uqopt.analysis.propagate uqopt.analysis.failure_probability
    uqopt.analysis.RobustDesign uqopt.analysis.profile uqopt.analysis.compare
    uqopt.testing.check_optimizer uqopt_diff.gradient uqopt_kernels.kernel_matrix
    uqopt_sampling.space_filling uqopt_sampling.subsample_kmeans
""".split()  # noqa: SIM905


def public_objects():
    """Each public function, class and method once, under the first name that leads to it."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in sorted(module.__all__, key=lambda name: name != "Optimizer"):
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            if is_ours(thing):
                found.setdefault(thing, path)
            if inspect.isclass(thing):
                for member, method in inspect.getmembers(thing, is_ours):
                    if not member.startswith("_") and not overrides(thing, member):
                        found.setdefault(getattr(method, "__func__", method), f"{path}.{member}")
    return {path: thing for thing, path in found.items()}


def is_ours(thing):
    is_code = inspect.isclass(thing) or inspect.isfunction(thing) or inspect.ismethod(thing)
    return is_code and str(thing.__module__).startswith("uqopt")


def overrides(cls, name):
    """Whether the method fills in one that a base class of ours describes."""
    owners = [base for base in cls.__mro__ if name in vars(base)]
    from_scikit_learn = re.fullmatch(r"set_\w+_request", name)
    return from_scikit_learn or any(
        is_ours(base) and vars(base)[name].__doc__ for base in owners[1:]
    )


def section(doc, title):
    found = re.search(rf"^{title}:\n((?:(?: .*)?\n)*)", doc + "\n", re.MULTILINE)
    return found[1] if found else ""


def described(doc):
    entries = section(doc, "Args") + section(doc, "Attributes")
    heads = re.findall(r"^ {4}(\S[^:\n]*):", entries, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def raised_by(function):
    """The exceptions that the function's own body raises by name."""
    tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    calls = [node.exc for node in ast.walk(tree) if isinstance(node, ast.Raise)]
    names = {ast.unparse(call.func) for call in calls if isinstance(call, ast.Call)}
    return {name for name in names if name.endswith("Error")} - {"NotImplementedError"}


def faults_of_function(function):
    doc, signature = inspect.getdoc(function), inspect.signature(function)
    if not doc:
        return ["a docstring"]
    arguments = [name for name in signature.parameters if name not in ("self", "cls")]
    faults = [f"Args: {name}" for name in arguments if name not in described(doc)]
    # Without arguments a method is like a property, whose first line says what it gives.
    gives = arguments and signature.return_annotation not in (None, "None")
    if gives and not (section(doc, "Returns") or section(doc, "Yields")):
        faults.append("Returns")
    raises = section(doc, "Raises")
    return faults + [
        f"Raises: {name}" for name in sorted(raised_by(function)) if name not in raises
    ]


def faults_of_class(cls):
    if not vars(cls).get("__doc__"):
        return ["a docstring"]
    only_returned = cls.__name__ in (*ONLY_MADE_BY_UQOPT, "Spread", "Study")
    if only_returned or issubclass(cls, enum.Enum | BaseException):
        return []
    docs = [
        inspect.cleandoc(base.__doc__) for base in cls.__mro__ if is_ours(base) and base.__doc__
    ]
    known = set().union(*map(described, docs))
    return [f"Args: {name}" for name in inspect.signature(cls).parameters if name not in known]


OBJECTS = public_objects()
WITH_EXAMPLES = [path for path, thing in OBJECTS.items() if ">>>" in (thing.__doc__ or "")]


def test_docstrings_have_their_sections():
    wanting = [
        f"{path} ({thing.__module__}) lacks {', '.join(faults)}"
        for path, thing in OBJECTS.items()
        if (faults := (faults_of_class if inspect.isclass(thing) else faults_of_function)(thing))
    ]
    assert not wanting, "\n".join(wanting)


def test_examples_stand_under_the_heading_that_the_site_shows_as_code():
    docs = {path: inspect.getdoc(OBJECTS[path]) for path in WITH_EXAMPLES}
    assert [path for path, doc in docs.items() if ">>>" not in section(doc, "Examples")] == []


def test_the_check_finds_what_is_missing():
    def half_described(a, b) -> int:
        """Add.

        Args:
            a: Unlike b: described.
        """
        raise ValueError(a + b)

    assert faults_of_function(half_described) == ["Args: b", "Returns", "Raises: ValueError"]


def test_the_main_names_have_an_example():
    assert [path for path in NEED_AN_EXAMPLE if path not in WITH_EXAMPLES] == []


@pytest.mark.parametrize("path", WITH_EXAMPLES)
def test_example_gives_what_it_shows(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    doc, names = inspect.getdoc(OBJECTS[path]), vars(inspect.getmodule(OBJECTS[path]))
    example = doctest.DocTestParser().get_doctest(doc, names, path, None, 0)
    said = []
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(example, out=said.append)
    assert attempted and not failed, "".join(said)
