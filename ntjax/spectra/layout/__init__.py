"""Stage 3: on the host and once, a set-up as one model of padded arrays."""
