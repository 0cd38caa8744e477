# Dask workers as Slurm jobs of one core each.
kind: slurm
jobs: 4
cluster:  # passed to dask_jobqueue.SLURMCluster; add others as +executor.cluster.NAME=VALUE
  queue: null
  account: null
  memory: 4GB
  walltime: "01:00:00"
