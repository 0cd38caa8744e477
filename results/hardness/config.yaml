n_variables: 8
clause_counts: [4, 5, 6, 7, 8]
seeds: [0, 1]
tol: 0.0001
