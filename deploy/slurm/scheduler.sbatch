#!/bin/bash
#SBATCH --job-name=mbmlmc-scheduler
#SBATCH --cpus-per-task=1
#SBATCH --mem=4G
#SBATCH --time=48:00:00
#SBATCH --signal=B:TERM@120
#SBATCH --output=mbmlmc-scheduler-%j.log

# A long-lived scheduler, which submits and ends its own worker jobs. From a folder on the
# shared file system that holds jobqueue.yaml, with mbmlmc on the PATH:
#
#   sbatch scheduler.sbatch --maximum 200
#   mbmlmc run heat --tol 0.0025 --scheduler "$(cat scheduler.address)" --detach
#
# Arguments go to `mbmlmc cluster slurm`. TLS is on, with the key in ~/.config/mbmlmc/tls.
# Two minutes before the time limit, the signal above makes it close the stores of its runs.

exec mbmlmc cluster slurm \
    --config jobqueue.yaml \
    --host "${MBMLMC_HOST:-$(hostname)}" \
    --address-file scheduler.address \
    "$@"
