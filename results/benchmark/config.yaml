jobs: [newsvendor_p1, newsvendor_p2, newsvendor_large_p1, newsvendor_large_p2, newsvendor_dro,
  two_item_scip, two_item_gurobi, two_item_scip_tightened, two_item_gurobi_tightened,
  two_item_order, two_item_growth, one_asset_growth, two_item_relaxation, cvar_dro,
  local_cover, local_cover_alone]
size_factor: 1.0
repeats: 9
seconds_per_side: 8.0
baseline_time_limit: 200.0
curves: [newsvendor_exact, newsvendor_plain, newsvendor_sort, two_item_exact, two_item_plain,
  one_asset_exact]
curve_sizes: [100, 300, 1000, 3000, 10000, 30000, 100000, 300000, 1000000]
curve_seconds: 10.0
