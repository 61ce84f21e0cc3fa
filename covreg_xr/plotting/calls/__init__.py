"""The methods of `fit.plot`: from their arguments to charts."""
