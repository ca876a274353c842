"""Stage 5: one signal through a window's linear model, to a small Gaussian likelihood."""
