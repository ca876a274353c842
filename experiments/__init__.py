"""The paper's figures, studies and benchmarks, through the public API alone."""
