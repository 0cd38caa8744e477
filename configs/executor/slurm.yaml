# Dask workers as Slurm jobs of one core each.
kind: slurm
jobs: 4
# Passed to dask_jobqueue.SLURMCluster; add others as +executor.cluster.NAME=VALUE.
# What is null comes from your jobqueue.yaml.
cluster:
  queue: null
  account: null
  memory: null  # else 4GB
  walltime: null  # else 01:00:00
