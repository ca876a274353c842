"""Write made-up lines in HITRAN's format, for tests and benchmarks that need a file."""

from pathlib import Path

import ntjax


def _without_leading_zero(value: float, width: int, decimals: int) -> str:
    return f"{value:.{decimals}f}".replace("0.", ".", 1).rjust(width)


def write_par(lines: ntjax.LineList, path: Path) -> None:
    air, own = lines.by_air, lines.by_self
    records = [
        f"{lines.molecule:2d}{lines.isotopologue[i]:1d}{lines.wavenumber[i]:12.6f}"
        f"{lines.strength[i]:10.3E}{0:10.3E}{_without_leading_zero(air.gamma[i], 5, 4)}"
        f"{own.gamma[i]:5.3f}{lines.elower[i]:10.4f}{air.n[i]:4.2f}"
        f"{_without_leading_zero(air.delta[i], 8, 6)}{'':60}{'0' * 6}{' 0' * 6} {1:7.1f}{1:7.1f}\n"
        for i in range(len(lines))
    ]
    path.write_text("".join(records))
