#!/usr/bin/env bash
# One job: job.sh ID LENGTH WIDTH. A formula stands in for the simulator.
set -euo pipefail

LC_ALL=C awk -v id="$1" -v l="$2" -v w="$3" 'BEGIN {
    height = 32 / (l * w)
    print "id,sheet"
    printf "%d,%.10g\n", id, l * w + 2 * height * (l + w)
}' > "study.runs/$1.part"

# Renamed only when whole, so that half a number is never told.
mv "study.runs/$1.part" "study.runs/$1.csv"
