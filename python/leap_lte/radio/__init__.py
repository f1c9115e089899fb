"""The radio model: the technology's constants, power control and link rates."""
