"""What the user says about a file. Imports nothing heavy, so the command line can use it."""

import contextlib
import functools
import os
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from fieldfit.errors import InputError

USUAL_QUALITY = 4
KEPT = ("copies", "strays", "repeats", "invalid", "all")
_RASTER_ENDINGS = "tiff?|gtiff|asc|grd|txt|gz|zip|nc4?|rda|rdata|rds|vrt"
RASTER_FLAG = re.compile(rf"(?:([^=/\\]+)=)?(.+\.(?:{_RASTER_ENDINGS}))(?::(.+))?", re.IGNORECASE)


class RasterCovariate(NamedTuple):
    """What `--covariate NAME=FILE:BAND` asks for, and the `options` that apply to that file."""

    path: Path
    band: str | None
    categorical: bool
    options: "ReadOptions"


@dataclass(frozen=True)
class ReadOptions:
    """Each field but the last two is the flag of that name. None means "find it in the file"."""

    lon: str | None = None
    lat: str | None = None
    x: str | None = None
    y: str | None = None
    value: str | None = None
    replicate: str | None = None
    by: str | None = None
    min_quality: int | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    table: str | None = None
    covariates: tuple[str, ...] = ()
    categorical: tuple[str, ...] = ()  # covariates too, whether or not `covariates` lists them
    quality: str | None = None  # "COLUMN", "COLUMN=CODE,CODE" or "none"
    angles: str | None = None
    keep: tuple[str, ...] = ()
    split: bool = False
    at_table: str | None = None
    exposure: str | None = None
    trials: str | None = None
    below: str | None = None
    crs: str | None = None  # or "none"
    at_crs: str | None = None
    centroids: bool = False
    sites_only: bool = False  # read the place of every row, and no values
    geometry_first: bool = False  # a file's own geometry comes before the columns named here

    def __post_init__(self) -> None:
        if (self.lon or self.lat) and (self.x or self.y):
            raise InputError("pass --lon and --lat, or --x and --y, but not both kinds")
        if not 0 <= self.least_quality <= 5:
            raise InputError(f"--min-quality must be from 0 to 5, not {self.min_quality}")
        if self.min_quality is not None and (self.quality == "none" or self.accepted):
            raise InputError(f"pass --min-quality or --quality {self.quality}, but not both")
        if self.split and self.by is not None:
            raise InputError("pass --split or --by, but not both")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal must be '.' or ',', not '{self.decimal}'")
        if self.angles not in (None, "degrees", "radians"):
            raise InputError(f"--angles must be degrees or radians, not '{self.angles}'")
        if unknown := [word for word in self.keep if word not in KEPT]:
            raise InputError(f"--keep takes one of {', '.join(KEPT)}, not '{unknown[0]}'")
        for flag, given in ("--crs", self.crs), ("--at-crs", self.at_crs):
            if given not in (None, "none"):
                _system(flag, given)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, UnicodeError):
                raise InputError(f"--encoding '{self.encoding}' is not a known encoding") from None

    @property
    def coordinate_pairs(self) -> list[tuple[str, str]]:
        """The kinds of coordinates that the flags allow, the preferred one first."""
        pairs = [("lon", "lat"), ("x", "y")]
        if self.system is not None and _is_plane(self.system):
            pairs.reverse()
        named = [pair for pair in pairs if any(getattr(self, role) is not None for role in pair)]
        return named or pairs

    @property
    def names_coordinates(self) -> bool:
        return any(name is not None for name in (self.lon, self.lat, self.x, self.y))

    @property
    def system(self) -> str | None:
        """What --crs gives, as WKT."""
        return None if self.crs in (None, "none") else _system("--crs", self.crs)

    @property
    def crs_flag(self) -> str:
        return "--at-crs" if self.sites_only else "--crs"

    @property
    def named_columns(self) -> tuple[str | None, ...]:
        """What the flags name, but for coordinates."""
        roles = self.value, self.replicate, self.by, self.exposure, self.trials, self.below
        return (*roles, *self.covariates, *self.categorical)

    @property
    def rasters(self) -> dict[str, RasterCovariate]:
        """The covariates that name a file. Each is called NAME, or after its band or its file."""
        own = ReadOptions(missing=self.missing, crs=self.crs if self.crs == "none" else None)
        found = {}
        for flag in dict.fromkeys((*self.covariates, *self.categorical)):
            if parts := _raster_parts(flag):
                name, path, band = parts
                stem = path.name.partition(".")[0]
                name = name or (f"{stem}_{band}" if band and band.isdecimal() else band or stem)
                if name in found:
                    raise InputError(f"two covariates are called '{name}'; write one as NAME=FILE")
                found[name] = RasterCovariate(path, band, flag in self.categorical, own)
        return found

    def without_rasters(self) -> "ReadOptions":
        """With only the covariates that are columns."""
        covariates = tuple(flag for flag in self.covariates if not _raster_parts(flag))
        categorical = tuple(flag for flag in self.categorical if not _raster_parts(flag))
        return replace(self, covariates=covariates, categorical=categorical)

    @property
    def wanted_table(self) -> str | None:
        return (self.sites_only and self.at_table) or self.table

    @property
    def least_quality(self) -> int:
        return USUAL_QUALITY if self.min_quality is None else self.min_quality

    @property
    def accepted(self) -> tuple[str, ...]:
        """The codes that --quality lists as good."""
        codes = (self.quality or "").partition("=")[2].split(",")
        return tuple(code.strip() for code in codes if code.strip())

    @property
    def missing_numbers(self) -> list[float]:
        """The numbers given to --missing. Words are dealt with as text is read."""
        numbers = []
        for word in self.missing:
            with contextlib.suppress(ValueError):
                numbers.append(float(word.replace(",", ".")))
        return numbers

    def keeps(self, what: str) -> bool:
        """Whether --keep turns this step off."""
        return what in self.keep or "all" in self.keep


def _raster_parts(flag: str) -> tuple[str | None, Path, str | None] | None:
    match = RASTER_FLAG.fullmatch(flag)
    if match and os.path.isfile(flag):
        return None, Path(flag), None
    if match and os.path.isfile(path := os.path.expanduser(match[2])):
        return match[1], Path(path), match[3]
    return None


@functools.lru_cache
def _system(flag: str, given: str) -> str:
    """A system as it is typed, or in a .prj file."""
    from fieldfit.observations import crs

    try:
        if str(given).lower().endswith((".prj", ".wkt")) and os.path.isfile(given):
            with open(given, encoding="utf-8-sig", errors="replace") as file:
                given = file.read()
        return crs.parse(given)
    except (InputError, OSError) as error:
        raise InputError(f"{flag}: {error}") from None


def _is_plane(system: str) -> bool:
    from fieldfit.observations import crs

    return crs.unit(system) is not None
