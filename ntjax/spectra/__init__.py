"""From a spectrum to a `Problem`, and E″-binning. The public names are exported by `ntjax`."""
