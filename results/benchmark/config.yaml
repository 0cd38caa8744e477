jobs: [newsvendor_p1, newsvendor_p2, newsvendor_large_p1, newsvendor_large_p2, newsvendor_dro,
  regressor, till_log, two_item_scip, two_item_gurobi, two_item_scip_tightened, two_item_gurobi_tightened,
  two_item_order, two_item_p1_l1, two_item_p1_l2, two_item_p1_linf, two_item_p1_5_l2,
  two_item_p2_l1, two_item_p3_l3, two_item_polyhedron, two_item_growth, two_item_relaxation,
  items_7, items_100, items_1000, items_100_growth, one_asset_growth, cvar_dro, local_cover,
  local_cover_alone, stocks_monthly_bold, stocks_monthly_middle, stocks_monthly_cautious,
  stocks_daily_bold, stocks_daily_middle, stocks_daily_cautious, ten_assets, ten_assets_exact]
size_factor: 1.0
repeats: 5
seconds_per_side: 1.0
baseline_time_limit: 60.0
long_row_seconds: 150.0
curves: [newsvendor_exact, newsvendor_plain, newsvendor_sort, two_item_exact, two_item_plain,
  one_asset_exact]
curve_sizes: [100, 300, 1000, 3000, 10000, 30000, 100000, 300000, 1000000]
curve_seconds: 2.0
