"""Errors as text that is fit to store: no folder of this machine is named in it."""

import re

from growthbench.core.errors import InputError

_ABSOLUTE_PATH = re.compile(r"""(?<![\w.)\]])(?:[A-Za-z]:\\|/)(?:[^\s'"/\\]+[/\\])+""")
_LONGEST = 300


def describe(error: BaseException) -> str:
    text = without_folders(str(error).strip().partition("\n")[0])[:_LONGEST]
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}".rstrip(": ")


def without_folders(text: str) -> str:
    return _ABSOLUTE_PATH.sub("", text)
