"""Measured spectra of uniform gas from other laboratories, read as their instruments wrote them."""

from typing import Any, NamedTuple

import ntjax
from experiments.cases import data_folder, markdown


class Cell(NamedTuple):
    file: str
    lines: str
    torr: float
    kelvin: float  # as logged
    reading: dict[str, Any]
    conditions: dict[str, Any]


def _ring_down(file: str, torr: float, kelvin: float, columns: str | None = None) -> Cell:
    gas, fraction = ("O2", 0.02) if file.startswith("o2") else ("CO2", 4e-4)
    reading = {"quantity": "absorbance", "columns": columns}
    return Cell(file, f"measured/{gas}.par", torr, kelvin, reading, {"mole_fraction": fraction})


def _ftir(lines: str, band: tuple[float, float]) -> Cell:
    return Cell("ftir_cell.0", lines, 43.9, 298, {}, {"band": band})


CELLS = {
    "Ring-down, O2 at 19 Torr": _ring_down("o2_19torr.txt", 18.91, 297.9),
    "Ring-down, O2 at 50 Torr": _ring_down("o2_50torr.txt", 49.98, 298.6),
    "Ring-down, O2 at 60 Torr": _ring_down(
        "o2_60torr.csv", 60.12, 297.9, "Total Frequency /MHz,Alpha - Corrected"
    ),
    "Ring-down, CO2 at 101 Torr": _ring_down("co2_101torr.csv", 100.73, 296.3, "Wavenumber,Alpha"),
    "Ring-down, CO2 at 271 Torr": _ring_down("co2_271torr.txt", 270.5, 296.3),
    "Swept diode, room air": Cell(
        "diode_ramp.txt", "measured/air_3562.par", 760, 297, {}, {"mole_fraction": 0.008}
    ),
    "FTIR, CO": _ftir("data/hitran_co_3iso_2000_2300cm.par", (2050, 2230)),
    "FTIR, H2O": _ftir("measured/H2O_3400.par", (3720, 3950)),
}


def invert_cell(cell: Cell) -> ntjax.Result:
    spectrum = ntjax.read_spectrum(data_folder() / "measured" / cell.file, **cell.reading)
    gases = ntjax.read_gases(data_folder() / cell.lines)
    return ntjax.invert(spectrum, ntjax.Setup(gases, cell.torr / 760, **cell.conditions))


def _methane(logged: int, kelvin: float, bar: float) -> Cell:
    reading, gas = {"axis_unit": "nm-vacuum"}, {"mole_fraction": 1, "band": (6135, 6183)}
    lines = "measured/methane/CH4_HITRAN2008.par"
    return Cell(f"methane/cell_{logged}K.txt", lines, 750.06 * bar, kelvin, reading, gas)


METHANE = {
    "CH4 at 297 K": _methane(297, 296.6, 0.423),
    "CH4 at 500 K": _methane(500, 502.5, 0.716),
    "CH4 at 1000 K": _methane(1000, 1000.9, 1.427),
}


def main() -> None:
    rows = []
    for name, cell in (CELLS | METHANE).items():
        result = invert_cell(cell)
        ends = f"{result.t_mean_lower:.0f}–{result.t_mean_upper:.0f}"
        rows.append(
            {
                "Measurement": name,
                "Logged, K": f"{cell.kelvin:g}",
                "Mean, K (90% interval)": f"{result.t_mean:.1f} ({ends})",
                "T_max up to, K": f"{result.t_max_upper:.0f}",
                "Called uniform": "yes" if result.uniform else "no",
                "Warnings": len(result.warnings),
            }
        )
    print(markdown(rows))


if __name__ == "__main__":
    main()
