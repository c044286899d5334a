"""The simpler estimates that the model is compared with."""
