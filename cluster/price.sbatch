#!/bin/bash
# A whole run inside one Slurm allocation: scheduler, workers and command. With jddist's environment
# active, in a folder that the compute nodes share:
#
#   sbatch cluster/price.sbatch book.toml --store run.zarr --output result.csv
#
# What follows the script's name goes to `jddist price`, whose exit status is the job's. Flags before
# it override the lines below. A job that is requeued, or submitted again, continues from the store.
# Set INTERFACE (such as ib0) to choose the network.
#
#SBATCH --job-name=jddist
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --no-kill
#SBATCH --open-mode=append
set -euo pipefail

# Only this user can read the folder, and only holders of the key in it can connect.
private=$(mktemp -d "$PWD/jddist-XXXXXX")
trap 'kill $(jobs -p) 2>/dev/null || true; rm -rf "$private"' EXIT
log=jddist-$SLURM_JOB_ID.log
openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 -subj /CN=jddist \
    -keyout "$private/key.pem" -out "$private/cert.pem" 2>>"$log"

# TLS is set in dask's configuration, since `dask scheduler` refuses --interface beside its TLS flags.
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__TLS__{CA_FILE,{SCHEDULER,WORKER,CLIENT}__CERT}="$private/cert.pem"
export DASK_DISTRIBUTED__COMM__TLS__{SCHEDULER,WORKER,CLIENT}__KEY="$private/key.pem"
export DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES=10

# Dask's HTTP ports have no authentication, so they stay on each node's loopback.
serve=(--scheduler-file "$private/scheduler.json" --protocol tls ${INTERFACE:+--interface "$INTERFACE"}
       --no-dashboard --dashboard-address 127.0.0.1:0)

dask scheduler "${serve[@]}" --port 0 2>>"$log" &
until [ -s "$private/scheduler.json" ]; do
    kill -0 $! 2>/dev/null || { echo "The scheduler did not start. $log says why." >&2; exit 1; }
    sleep 0.2
done
srun --kill-on-bad-exit=0 --wait=0 --no-kill dask worker "${serve[@]}" --nthreads 1 \
    ${SLURM_MEM_PER_CPU:+--memory-limit "${SLURM_MEM_PER_CPU}MiB"} 2>>"$log" &

# Without --store, the temporary store must be where the workers see it.
TMPDIR=$private jddist price --scheduler-file "$private/scheduler.json" --timeout 300 "$@"
