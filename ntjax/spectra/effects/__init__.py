"""Stage 2: what stands between the gas and the signal. One file an effect, with its prior."""
