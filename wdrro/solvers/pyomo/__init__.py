"""The way to Gurobi, SCIP and HiGHS for the two methods that need integers or global optima."""
