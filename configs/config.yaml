defaults:
  - _self_
  - experiment: ???
  - executor: local

profile: paper
output_dir: null
cache_dir: null
workers: null
