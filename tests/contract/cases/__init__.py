"""One module a model. A layer that is in its CASES gets every family of the contract."""
