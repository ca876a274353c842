"""Running inversions: one, a batch or a sweep. The public names are exported by `ntjax`."""
