"""Stage 5: one spectrum through that model, to a small Gaussian likelihood."""
