"""The same fit, where the gas is known or held and the list's errors are wanted."""
