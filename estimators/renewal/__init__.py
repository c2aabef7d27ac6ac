"""The methods of Kim (1987) for the exponential tail of P(D > t)."""
