"""The methods that `estimate` offers."""
