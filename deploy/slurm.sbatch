#!/bin/bash
# Runs a program as the coordinator on the job's first node, with one agent on every node:
#   sbatch --nodes=4 --cpus-per-task=16 deploy/slurm.sbatch job.ts [ARGUMENTS]
# `warmpool` must be on the PATH of every node. The job ends with the program, and with its exit code.
#SBATCH --job-name=warmpool
#SBATCH --ntasks-per-node=1
#SBATCH --no-kill
set -euo pipefail
program=${1:?usage: sbatch slurm.sbatch PROGRAM [ARGUMENTS]}
shift

WARMPOOL_TOKEN=${WARMPOOL_TOKEN:-$(warmpool token)}
export WARMPOOL_TOKEN
# Differs between jobs that share a node, and stays below the ports that Linux hands out.
port=$((20000 + SLURM_JOB_ID % 10000))
host=$(scontrol show node "$SLURMD_NODENAME" | grep -oP 'NodeAddr=\K\S+')

warmpool run "$program" --listen "0.0.0.0:$port" --workers 0 -- "$@" &
coordinator=$!
# The options keep the other agents going when one dies. srun does not inherit --cpus-per-task in every version.
srun --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 \
  ${SLURM_CPUS_PER_TASK:+"--cpus-per-task=$SLURM_CPUS_PER_TASK"} \
  --no-kill --kill-on-bad-exit=0 --wait=0 warmpool agent "$host:$port" &
agents=$!

running() { kill -0 "$1" 2>/dev/null; }
while running "$coordinator" && running "$agents"; do sleep 0.5; done

if running "$coordinator"; then
  echo 'Every agent has ended, so the program cannot finish.' >&2
  kill "$coordinator"
  exit 1
fi
status=0
wait "$coordinator" || status=$?
# Lets the agents leave in order. Slurm ends whatever is left when this script exits.
# In a job array, the last element's own id stands for all of them.
job=${SLURM_ARRAY_JOB_ID:+${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID}
scancel --quiet --signal=TERM "${job:-$SLURM_JOB_ID}" || true
for _ in {1..20}; do running "$agents" && sleep 0.25; done
exit "$status"
