"""The paper's convex programs. Importing the package does not load CVXPY; its solver modules do."""
