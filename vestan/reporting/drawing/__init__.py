"""The figures that every kind of fit has."""
