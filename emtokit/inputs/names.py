"""Match what the user typed to a known name, or say which was probably meant."""

from __future__ import annotations

import difflib
import functools
import re
import unicodedata
from collections.abc import Iterable

from emtokit.errors import InputError
from emtokit.inputs.vocabulary import MEANINGS, OTHER_PHYSICS


def quoted(value: object) -> str:
    """A user's value for a message: short, and free of control characters."""
    text = repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


@functools.lru_cache(maxsize=1024)
def _plain(name: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKC", name).lower() if c not in " \t\u200b_-")


def _is_slip(word: str, name: str) -> bool:
    """Whether the word is the name mistyped. Short names that differ by a letter or a digit are other things."""
    if re.sub(r"\D", "", word) != re.sub(r"\D", "", name):
        return False
    swaps = {word[:i] + word[i + 1] + word[i] + word[i + 2 :] for i in range(len(word) - 1)}
    undoubled = {word[:i] + word[i + 1 :] for i in range(1, len(word)) if word[i] == word[i - 1]}
    if name in swaps | undoubled:
        return True
    if len(word) > 2 and name.startswith(word):
        return True
    return len(word) > 4 and word[0] == name[0] and difflib.SequenceMatcher(None, word, name).ratio() >= 0.8


def _likely_names(typed: str, known: list[str]) -> list[str]:
    word = _plain(typed[:80])
    meanings = [name for each, names in MEANINGS if _plain(each) == word for name in names]
    if meant := [name for name in meanings if name in known]:
        return meant
    if word in OTHER_PHYSICS.split():
        return []
    slips = [name for name in known if _is_slip(word, _plain(name))]
    # A long name may be typed without its first words, as temperature_k for electronic_temperature_k.
    return slips or [name for name in known if len(word) > 4 and name.endswith(f"_{typed.lower()}")]


def suggestion(typed: str, known: Iterable[str], unlisted: Iterable[str] = ()) -> str:
    """The choices, after a hint if there is one. No hint is better than one that leads to other physics."""
    known = list(known)
    if not known:
        return "There are none to choose from, so remove it."
    likely, listing = _likely_names(typed, [*known, *unlisted]), f"Choose from {', '.join(known)}."
    return f"Did you mean {' or '.join(map(repr, likely))}? {listing}" if 0 < len(likely) <= 3 else listing


def same_name(first: str, second: str) -> bool:
    return _plain(first) == _plain(second)


def find_name(typed: str, known: Iterable[str]) -> str | None:
    """The known name, whatever the letter case, hyphens and underscores."""
    known = list(known)
    return typed if typed in known else next((n for n in known if same_name(n, typed)), None)


def match_name(key: str, typed: str, known: Iterable[str]) -> str:
    known = list(known)
    name = find_name(typed, known)
    if name is None:
        raise InputError(f"{key}: {quoted(typed)} is not known. {suggestion(typed, known)}")
    return name
