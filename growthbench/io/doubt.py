"""A file that could be read in several ways, and the flags that are found to settle it."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

from growthbench.core.errors import InputError
from growthbench.io.options import Options

Flags = dict[str, str]  # by the keywords of `read`
Result = TypeVar("Result")
_MOST_TRIED, _MOST_SHOWN = 8, 3  # each trial reads the whole table


class Doubt(InputError):
    def __init__(self, cause: str, advice: str = "", choices: Sequence[Flags] = ()) -> None:
        """`advice` is the start of a sentence that ends in the choices."""
        shown = " or ".join(map(_spelled, choices[:_MOST_SHOWN]))
        stop = "" if shown.endswith((".", ",")) else "."  # which would pass for a part of a decimal mark
        super().__init__(f"{cause} {advice} {shown}{stop}" if choices else cause)
        self.cause, self.advice, self.choices = cause, advice, choices


def with_tried_advice(read: Callable[[Options], Result], options: Options) -> Result:
    """`read(options)`. Its doubt names only flags that work, or else says what stops the first."""
    try:
        return read(options)
    except Doubt as doubt:
        failures: list[str] = []
        working = [*islice(_working(read, options, {}, doubt, failures), _MOST_SHOWN)]
        cause = doubt.cause if working else " ".join([doubt.cause, *failures[:1]])
        raise Doubt(cause, doubt.advice, working) from None


def _working(
    read: Callable[[Options], Any], options: Options, chosen: Flags, doubt: Doubt, failures: list[str]
) -> Iterator[Flags]:
    """A flag that leads to another doubt is given with the first that settles that one."""
    for choice in doubt.choices:
        if len(failures) >= _MOST_TRIED or any(name in chosen or getattr(options, name) for name in choice):
            continue
        flags, keywords = chosen | choice, dict[str, Any](chosen | choice)
        try:
            read(replace(options, **{name: getattr(Options.of(**keywords), name) for name in flags}))
        except InputError as error:
            failures.append(f"Read in the likeliest way: {getattr(error, 'cause', error)}")
            if isinstance(error, Doubt):
                yield from islice(_working(read, options, flags, error, failures), 1)
        else:
            yield flags


def _spelled(flags: Flags) -> str:
    return " ".join(f"--{name.replace('_', '-')} {shlex.quote(value)}" for name, value in flags.items())
