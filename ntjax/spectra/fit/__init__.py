"""Stage 6: one loop settles the state, and what is left is each gas's `Problem`."""
