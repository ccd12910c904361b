# dask-jobqueue settings for `mbmlmc cluster slurm --config jobqueue.yaml`.
# A job is always one worker with one thread.
jobqueue:
  slurm:
    queue: null    # the partition; null is the default one
    account: null
    memory: 4GB    # `mbmlmc check CASE` says what a case needs
    # Each worker gets a lifetime of 80 to 90% of this, retires by itself, and is replaced.
    walltime: "01:00:00"
    death-timeout: 120  # seconds that a new worker waits for its scheduler
    interface: null     # such as ib0
    log-directory: mbmlmc-logs
    job-extra-directives: []  # such as ["--qos=normal"]
    job-script-prologue: []   # such as ["module load gcc"]; DOLFINx needs a C compiler
