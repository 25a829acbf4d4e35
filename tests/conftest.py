import random
import secrets

import pytest


@pytest.fixture(autouse=True)
def repeatable_seeds(monkeypatch):
    """A run without a seed still draws a new one, from a sequence that is the same in every test."""
    monkeypatch.setattr(secrets, "randbits", random.Random(0).getrandbits)


def pytest_collection_modifyitems(items):
    """The longest test goes first, so that one worker is not left to finish it alone."""
    items.sort(key=lambda item: "vacuum-kohn_rubidium_3d" not in item.name)
