import fracdde as fd


def sweep(model, grid, **options):
    return fd.sweep(model, grid, progress=False, **options)


def assert_same(found, expected):
    """Bit for bit."""
    for name in expected.fields:
        assert found[name].shape == expected[name].shape
        assert found[name].tobytes() == expected[name].tobytes(), name
