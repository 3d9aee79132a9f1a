"""Damage to bytes, of the kinds that find faults in parsers."""

import re
from collections.abc import Sequence
from typing import TypeVar

from numpy.random import Generator

T = TypeVar("T")

EDGE_INTEGERS = (0, 1, 2, 7, 255, 2**15, 2**16, 2**24, 2**31 - 1, 2**31, 2**32 - 1)
_NUMBERS = (*map(str, EDGE_INTEGERS), "-1", "9" * 30, "9" * 5000, "1e999", "1e-999", "nan", "-inf", "0x1", "1,5", "٣")
_TOKENS = (
    *"\0\r\n\t ,;:\"'#[]{}&*!|>%-./\ufeff",
    "\r\n",
    "[" * 2000,
    "a" * 70_000,
    "\n---\n",
    "/**",
    "ros__parameters",
)


def pick(rng: Generator, choices: Sequence[T]) -> T:
    return choices[rng.integers(len(choices))]


def mutated(rng: Generator, content: bytes) -> bytes:
    for _ in range(rng.geometric(0.5)):
        # Headers come first, and hold most of the structure.
        place = int(rng.integers(min(len(content), pick(rng, (200, len(content)))) + 1))
        content = content[:place] + pick(rng, _MUTATIONS)(rng, content[place:])
    return content


def patched(rng: Generator, content: bytes) -> bytes:
    """Of the same length, which leaves an index intact, and so reaches the records behind it."""
    start = int(rng.integers(len(content)))
    return (content[:start] + mutated(rng, content[start : start + 24]).ljust(24)[:24] + content[start + 24 :])[
        : len(content)
    ]


def _cut(rng: Generator, rest: bytes) -> bytes:
    return rest[pick(rng, (1, 4, 30, len(rest))) :]


def _repeat(rng: Generator, rest: bytes) -> bytes:
    return rest[: rng.integers(1, 60)] * pick(rng, (1, 2, 100)) + rest


def _scramble(rng: Generator, rest: bytes) -> bytes:
    count = pick(rng, (1, 1, 2, 16))
    return rng.bytes(count) + rest[count:]


def _binary_number(rng: Generator, rest: bytes) -> bytes:
    number = pick(rng, EDGE_INTEGERS).to_bytes(4, "little") * pick(rng, (1, 1, 2))
    return number + rest[len(number) :]


def _written_number(rng: Generator, rest: bytes) -> bytes:
    return re.sub(rb"[0-9.]+", pick(rng, _NUMBERS).encode(), rest, count=1)


def _token(rng: Generator, rest: bytes) -> bytes:
    return pick(rng, _TOKENS).encode() + rest


def _drop_line(rng: Generator, rest: bytes) -> bytes:
    return re.sub(rb"\n[^\n]*", b"", rest, count=1)


_MUTATIONS = (_cut, _repeat, _scramble, _binary_number, _written_number, _token, _drop_line)
