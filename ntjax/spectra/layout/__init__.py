"""Stage 3: on the host and once, a set-up as windows of padded arrays."""
