#!/usr/bin/env bash
# Stands in for an MPI program: solver.sh LENGTH WIDTH. Each rank works out one kind of panel.
LC_ALL=C awk -v rank="$SLURM_PROCID" -v l="$1" -v w="$2" 'BEGIN {
    height = 32 / (l * w)
    printf "%.10g\n", rank == 0 ? l * w : 2 * height * (rank == 1 ? l : w)
}' > "area.$SLURM_PROCID"
