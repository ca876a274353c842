"""The lines that a planned measurement would see, and how well."""

from typing import Any, NamedTuple

import numpy as np

from ntjax._core.checks import ascending_pair, require_positive, vector
from ntjax._core.errors import InputError
from ntjax._core.linelist import LineList
from ntjax._core.profile import Profile
from ntjax.physics import molecule_name, require_all_cover, strengths_at_each, unpack
from ntjax.studies._profiles import binned

_FAINTEST = 1e-4
_MOST_LINES = 5000
_BLEND_CM1 = 0.1  # a line's half width near 1 atm
_NEIGHBOURS = 20


class Observable(NamedTuple):
    """Lines in order of wavenumber. Bare energies have equal areas and no wavenumbers."""

    molecule: str | int
    elower: np.ndarray
    area: np.ndarray  # on the given profile, relative to the strongest
    blending: np.ndarray  # area of overlapping lines of other E″, relative to the line's own
    wavenumber: np.ndarray | None

    def select(self, rows: np.ndarray) -> "Observable":
        kept = {"area": self.area[rows], "blending": self.blending[rows]}
        return self._replace(**kept, **self.describe(rows))

    def describe(self, rows: np.ndarray) -> dict[str, Any]:
        positions = None if self.wavenumber is None else self.wavenumber[rows]
        return {"elower": self.elower[rows], "wavenumber": positions}

    def windows(self, width: float) -> tuple[np.ndarray, np.ndarray]:
        """The first and one past the last line of each band of `width` that starts at a line."""
        if self.wavenumber is None:
            raise InputError("choosing a band needs wavenumbers; give --lines in place of --elower")
        require_positive("the width of the band", width)
        ends = np.searchsorted(self.wavenumber, self.wavenumber + width, "right")
        return np.arange(ends.size), ends

    def band_about(self, first: int, end: int, width: float) -> tuple[float, float]:
        assert self.wavenumber is not None
        middle = float(self.wavenumber[first] + self.wavenumber[end - 1]) / 2
        return middle - width / 2, middle + width / 2


def observable_lines(
    lines: LineList | Any, profile: Profile, band: tuple[float, float] | None, molecule: str | int
) -> Observable:
    if not isinstance(lines, LineList):
        elower = vector("elower", lines)
        return Observable(molecule, elower, np.ones_like(elower), np.zeros_like(elower), None)
    if band is not None:
        lines = lines.within(*ascending_pair("the band", band))
    numbers, partitions = unpack(lines)
    require_all_cover(partitions, profile.temperature)
    area = strengths_at_each(numbers, partitions, binned(profile)).mean(1)
    area /= area.max()
    strong = area >= max(_FAINTEST, np.sort(area)[-_MOST_LINES:][0])
    lines, area = lines.select(strong), area[strong]
    near = np.arange(area.size)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)
    exists, near = (near >= 0) & (near < area.size), np.clip(near, 0, area.size - 1)
    overlap = 1 / (1 + ((lines.wavenumber[near] - lines.wavenumber[:, None]) / _BLEND_CM1) ** 2)
    foreign = exists & (abs(lines.elower[near] - lines.elower[:, None]) > 1)
    blending = np.sum(foreign * overlap * area[near], 1) / area
    known = lines.elower_known
    columns = (column[known] for column in (lines.elower, area, blending, lines.wavenumber))
    return Observable(molecule_name(lines.molecule), *columns)
