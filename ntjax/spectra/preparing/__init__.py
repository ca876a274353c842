"""Stage 7: what a first spectrum teaches of a set-up, so that it is laid out for all."""
