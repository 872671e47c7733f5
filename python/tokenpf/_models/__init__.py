"""The models. Each checks its arguments and lowers to a `System`."""
