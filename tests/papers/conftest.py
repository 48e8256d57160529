from functools import cache

import pytest

from battgym.papers import reproduce


@pytest.fixture(scope="session")
def claims_of():
    """A paper's claims by key. Each paper runs once."""

    @cache
    def claims(name):
        listed = reproduce(name).claims
        by_key = {claim.key: claim for claim in listed}
        assert len(by_key) == len(listed), "two claims share a key"
        return by_key

    return claims


@pytest.fixture(scope="session")
def failing(claims_of):
    """The keys of a paper's claims that do not hold. docs/papers.md lists the same."""
    return lambda name: {key for key, claim in claims_of(name).items() if claim.verdict == "does not hold"}
