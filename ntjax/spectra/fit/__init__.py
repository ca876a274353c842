"""Stage 6: the windows' likelihoods add, and one loop settles the guess."""
