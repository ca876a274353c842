"""The colours and the labels of all figures."""

BLUE, ORANGE, GREEN, GREY, RED = "#1f6fb2", "#d95f02", "#1b9e77", "#666666", "#b2182b"
ENERGY, WAVENUMBER = "Lower-state energy E″ (cm⁻¹)", "Wavenumber (cm⁻¹)"
TEMPERATURE, SHARE = "Temperature (K)", "Fraction of the column"
