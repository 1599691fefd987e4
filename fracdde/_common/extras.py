"""Libraries that only some calls need."""

from types import ModuleType


def imported_xarray() -> ModuleType:
    try:
        import xarray
    except ImportError:
        raise ImportError("to_xarray needs xarray; run 'pip install xarray h5netcdf'.") from None
    return xarray
