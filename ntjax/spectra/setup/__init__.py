"""Stage 1: what the user states about a measurement, checked."""
