#!/usr/bin/env bash
# Step a study by `uqopt ask` and `uqopt tell`. Stop it at any moment, and run it again to resume.
set -euo pipefail
shopt -s nullglob
cd "$(dirname "$0")"
mkdir -p study.runs

# First the points that an interrupted script left out, if any.
points=$(uqopt ask --pending study.toml | tail -n +2)
[ -n "$points" ] || points=$(uqopt ask study.toml | tail -n +2)

while [ -n "$points" ]; do
    # A folder of their own, so that no file of an earlier study is taken for their result.
    batch=$(mktemp -d study.runs/batch.XXXXXX)
    while IFS=, read -r id length width; do
        # On a SLURM cluster: sbatch --wait job.sh "$batch" "$id" "$length" "$width" &
        bash job.sh "$batch" "$id" "$length" "$width" &
    done <<< "$points"
    wait

    # If a file is damaged, tell them one by one, so that it does not hold back the others.
    results=("$batch"/*.csv)
    if [ ${#results[@]} -gt 0 ] && ! uqopt tell study.toml "${results[@]}"; then
        for result in "${results[@]}"; do
            uqopt tell study.toml "$result" || true
        done
    fi

    # A job that left nothing says nothing about its design, so its point stays pending.
    lost=$(uqopt ask --pending study.toml | tail -n +2 | cut -d, -f1 | xargs)
    if [ -n "$lost" ]; then
        echo "No result for id $lost. The others are stored. Run this script again to repeat" \
            "those jobs, or tell them as failed if their designs are at fault." >&2
        exit 1
    fi
    points=$(uqopt ask study.toml | tail -n +2)
done

uqopt status study.toml
