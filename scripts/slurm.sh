#!/usr/bin/env bash
#SBATCH --job-name=sparsestab
#SBATCH --ntasks=8
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --signal=TERM@900
#SBATCH --requeue
#SBATCH --open-mode=append
#
# Usage: sbatch [SBATCH OPTION...] scripts/slurm.sh FOLDER SOURCE [FLAG...]
#        sbatch --ntasks=32 scripts/slurm.sh big gallery:brusselator:708 --structure pattern
#
# Runs `sparsestab stabilize SOURCE FLAG...` with its checkpoint and result in FOLDER, which all
# nodes must see. Submit the same line again to continue a run that is unfinished or was killed.
# A finished result is left alone. Load your modules and activate the venv before you submit.
#
# --signal asks Slurm to send SIGTERM to the ranks 900 s before the time limit. They then end their
# step, search the spectrum of the best matrix so far and save it. Allow more time if that takes
# longer; if it runs out, the checkpoint remains.
#
# LAUNCHER replaces srun, as in LAUNCHER="srun --mpi=pmix". With LAUNCHER=mpirun the ranks are not
# Slurm's tasks, so do not count on the signal: pass --max-time SECONDS, well below the limit.
#
# Exit status: that of sparsestab, or 75 if the run is unfinished.
#
# This script is tested with mpirun as the launcher. It has not been run under Slurm.
set -euo pipefail

if (($# < 2)); then
    echo "Usage: sbatch scripts/slurm.sh FOLDER SOURCE [FLAG...]" >&2
    exit 2
fi
folder=$1
shift
read -ra launcher <<<"${LAUNCHER:-srun}"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# Only the keys at the top level of result.json are indented by one space.
result_has() { grep -qs "^ \"$1\": $2" "$folder/result.json"; }

if result_has finished true; then
    echo "$folder already holds a finished result" >&2
    result_has stable true
    exit
fi

status=0
"${launcher[@]}" sparsestab stabilize "$@" --out "$folder" --resume || status=$?

# Status 2 and 3 tell of a fault that another submission would only meet again.
if ((status != 2 && status != 3)) && ! result_has finished true && [[ -d $folder/checkpoint ]]; then
    echo "The run in $folder is unfinished; submit the same line again to continue it" >&2
    exit 75
fi
exit "$status"
