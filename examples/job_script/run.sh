#!/usr/bin/env bash
# Step a study by `uqopt ask` and `uqopt tell`. Stop it at any moment, and run it again to resume.
# `run.sh` starts the jobs on this machine, and `run.sh slurm` submits them.
set -euo pipefail
shopt -s nullglob
cd "$(dirname "$0")"
mkdir -p study.runs

if [ "${1:-}" = slurm ]; then
    name=tank-$(pwd -P | cksum | cut -d' ' -f1)
    start() { exec sbatch --wait --quiet --job-name="$name" --output="$batch/%j.log" "$@"; }
    # Ending sbatch leaves its job in the queue.
    cancel() { scancel --user="$(id -u)" --name="$name"; }
else
    start() { exec bash "$@"; }
    cancel() { :; }
fi

# If a file is damaged, tell them one by one, so that it does not hold back the others.
tell() {
    results=("$batch"/*.csv)
    if [ ${#results[@]} -gt 0 ] && ! uqopt tell study.toml "${results[@]}"; then
        for result in "${results[@]}"; do
            uqopt tell study.toml "$result" || true
        done
    fi
}

# End the jobs, and keep the results of those that have finished.
stop() {
    kill $(jobs -p) 2> /dev/null || true
    cancel
    [ -z "${batch:-}" ] || tell
    exit "$1"
}
trap 'stop 129' HUP
trap 'stop 130' INT
trap 'stop 143' TERM

# First the points that an interrupted script left out, if any. A killed one has left jobs too.
cancel
points=$(uqopt ask --pending study.toml | tail -n +2)
[ -n "$points" ] || points=$(uqopt ask study.toml | tail -n +2)

while [ -n "$points" ]; do
    # A folder of their own, so that no file of an earlier study is taken for their result.
    batch=$(mktemp -d study.runs/batch.XXXXXX)
    while IFS=, read -r id length width; do
        start job.sh "$batch" "$id" "$length" "$width" &
    done <<< "$points"
    wait
    tell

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
