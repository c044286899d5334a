"""How far a conclusion depends on the model and its priors."""
