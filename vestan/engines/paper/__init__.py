"""The sampler of the paper's appendix, in NumPy. It shares no likelihood code with Stan."""
