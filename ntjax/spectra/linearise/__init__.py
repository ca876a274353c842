"""Stage 4: the linear model of one window about one guess."""
