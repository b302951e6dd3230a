#!/usr/bin/env bash
# Step a study by `uqopt ask` and `uqopt tell`. Stop it at any moment, and run it again to resume.
set -euo pipefail
cd "$(dirname "$0")"
mkdir -p study.runs

# First the points that an interrupted script left out, if any.
points=$(uqopt ask --pending study.toml | tail -n +2)
[ -n "$points" ] || points=$(uqopt ask study.toml | tail -n +2)

while [ -n "$points" ]; do
    results=()
    while IFS=, read -r id length width; do
        # On a SLURM cluster: sbatch --wait job.sh "$id" "$length" "$width" &
        bash job.sh "$id" "$length" "$width" &
        results+=("study.runs/$id.csv")
    done <<< "$points"
    wait
    uqopt tell study.toml "${results[@]}"
    points=$(uqopt ask study.toml | tail -n +2)
done

uqopt status study.toml
