"""MAXBAND 86: the mixed-integer model, GLPK, and the paper's methods."""
