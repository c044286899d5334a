"""What is fitted: options, presets, priors and parameter names, and simulating from them."""
