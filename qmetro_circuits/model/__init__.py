"""Parameters and circuits in, probabilities and their derivatives out."""
