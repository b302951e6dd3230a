#!/usr/bin/env bash
#SBATCH --ntasks=3
#SBATCH --time=00:10:00
# With these three, the reason of a failed run quotes what the job printed.
#SBATCH --output=stdout.log
#SBATCH --error=stderr.log
#SBATCH --open-mode=append
set -euo pipefail

srun bash solver.sh "$@"
echo areas $(cat area.0 area.1 area.2) > areas.txt
