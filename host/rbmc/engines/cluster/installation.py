"""Which rbmc a process runs, and whether two of them give the same digits."""

import sys
from importlib import metadata

from rbmc.errors import DeviceError
from rbmc_model.cache import source_digest

# Only strings, so that any version can read another's. Empty where one is not known.
Installation = dict[str, str]

_LIBRARIES = ("numpy", "scipy", "sympy")  # a worker derives the scheme with them
_REMEDY = "install this version of rbmc there, and restart it"


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return ""


# Taken on import, as a process keeps the code that it has loaded when the files are replaced.
LOCAL: Installation = {
    "source": source_digest(["rbmc", "rbmc_model"]),
    "Python": "{}.{}".format(*sys.version_info),
    **{package: _version(package) for package in ("rbmc", *_LIBRARIES)},
}
NAME_OF_LOCAL = f"{__name__}:LOCAL"


def _differ(package: str, one: Installation, other: Installation) -> bool:
    return len({one.get(package, ""), other.get(package, "")} - {""}) > 1


def _described(installation: Installation) -> str:
    return f"{installation.get('rbmc', '')} with source {installation.get('source')}".strip()


def check_alike(place: str, there: Installation, client: Installation) -> None:
    if there.get("source") != client["source"] or _differ("rbmc", there, client):
        raise DeviceError(
            f"scheduler: {place} has another version of rbmc ({_described(there)}, not "
            f"{_described(client)}), which could change the digits; {_REMEDY}"
        )


def failed_import(place: str, error: BaseException) -> DeviceError:
    """Explains why `NAME_OF_LOCAL` could not be looked up at that place."""
    missing = (error.name or "") if isinstance(error, ModuleNotFoundError) else ""
    if missing == "rbmc":
        cause = "does not have rbmc"
    elif missing.startswith("rbmc."):
        cause = "has another version of rbmc, which could change the digits"
    else:
        cause = f"cannot import rbmc ({type(error).__name__}: {error})"
    return DeviceError(f"scheduler: {place} {cause}; {_REMEDY}")


def other_libraries(there: Installation) -> list[str]:
    return [
        f"{package} {there[package]}, not {LOCAL[package]}"
        for package in ("Python", *_LIBRARIES)
        if _differ(package, there, LOCAL)
    ]
