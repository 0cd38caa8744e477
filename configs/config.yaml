defaults:
  - _self_
  - experiment: null
  - executor: local
  - override hydra/help: wdrro
  - override hydra/job_logging: wdrro

profile: paper
output_dir: null
cache_dir: null
workers: null

# Hydra's records hold this machine's paths, so they go into the cache, away from results/.
hydra:
  run:
    dir: ${wdrro.records:}/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: ${wdrro.records:}/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
