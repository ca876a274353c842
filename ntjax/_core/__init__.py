"""Types and services that every layer shares. Public names are exported by `ntjax`."""
