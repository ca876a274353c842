"""Stage 4: the linear model that touches the true one at a state."""
