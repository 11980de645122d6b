//! Block sizes and thresholds of the factorisations and solvers.
