"""Launder and Spalding's constants of the k-epsilon model, and von Karman's."""

C_MU = 0.09
C_1 = 1.44
C_2 = 1.92
SIGMA_K = 1.0
SIGMA_EPSILON = 1.3
KAPPA = 0.41
