"""What every method shares, on NumPy, SciPy and HiGHS. Nothing here loads CVXPY or Pyomo."""
