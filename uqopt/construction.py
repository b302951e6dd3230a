"""Constructing a strategy, with errors that explain a misspelt option or a faulty subclass."""

import abc
import dataclasses
import inspect
from typing import TYPE_CHECKING, Any

import attrs

from uqopt.checks import refuse_unknown

_DECORATOR = "@attrs.define(kw_only=True)"
_UNPROCESSED_FIELD = type(attrs.field())


class Explaining(abc.ABCMeta):
    """The metaclass of strategies. It leaves their signatures alone."""

    if not TYPE_CHECKING:

        def __call__(cls, *arguments, **options):
            _refuse_faulty(cls)
            refuse_unknown(cls, options)
            strategy = super().__call__(*arguments, **options)
            if getattr(strategy, "domain", None) is None:
                raise TypeError(
                    f"{cls.__name__} was not set up: its __init__ or __attrs_post_init__ must call "
                    "that of super()"
                )
            return strategy

        @property
        def __signature__(cls):
            signature = inspect.signature(cls.__init__)
            return signature.replace(parameters=list(signature.parameters.values())[1:])


def _refuse_faulty(cls: Any) -> None:
    name = cls.__name__
    if dataclasses.is_dataclass(cls):
        raise TypeError(f"{name} is a dataclass. Decorate it with {_DECORATOR} instead")
    for base in cls.__mro__:
        if _UNPROCESSED_FIELD in map(type, vars(base).values()):
            raise TypeError(f"{base.__name__} has attrs fields. Decorate it with {_DECORATOR}")
    if hasattr(attrs.fields(cls), "capabilities"):
        raise TypeError(
            f"{name}.capabilities is no option: annotate it as a ClassVar, or not at all"
        )
