def pytest_collection_modifyitems(items):
    """The longest test goes first, so that one worker is not left to finish it alone."""
    items.sort(key=lambda item: "vacuum-kohn_rubidium_3d" not in item.name)
