"""What a model is: its options, presets, parameters and priors."""
