"""Stage 7: from settled fits to results and their warnings."""
