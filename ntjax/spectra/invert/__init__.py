"""Stage 8: from settled fits to results and their warnings."""
