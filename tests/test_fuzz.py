"""A short, seeded version of the `fuzz` benchmark."""

import random

import pytest

from tests.helpers.parsers import PARSERS, parse

TOKENS = [*b"nan inf 1e999 \x00 \xff \r \n \" ' [ { # , ; . - \xc0 \xdd ~".split(b" "), b"9" * 20]


def mutated(content, rng):
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(content) + 1)
        inserted = rng.choice(
            [rng.choice(TOKENS), rng.randbytes(1), content[start // 2 : start], b""]
        )
        content = content[:start] + inserted + content[start + rng.choice([0, 1, 1, 5]) :]
    return content


@pytest.mark.parametrize("name", PARSERS)
def test_a_parser_takes_or_refuses_whatever_it_gets(name, tmp_path):
    rng, seeds = random.Random(0), PARSERS[name][1]
    assert all(parse(name, tmp_path / "input", seed) for seed in seeds)
    taken = [parse(name, tmp_path / "input", mutated(rng.choice(seeds), rng)) for _ in range(1500)]
    assert 0 < sum(taken) < len(taken)
