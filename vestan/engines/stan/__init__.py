"""The Stan engine: its toolchain, its data, its quadrature and NUTS."""
