#!/usr/bin/env bash
# One job: job.sh ID RADIUS HEIGHT. A formula stands in for the simulator.
set -euo pipefail

LC_ALL=C awk -v id="$1" -v r="$2" -v h="$3" 'BEGIN {
    pi = atan2(0, -1)
    print "id,surface,volume"
    printf "%d,%.10g,%.10g\n", id, 2 * pi * r * (r + h), pi * r * r * h
}' > "study.runs/$1.part"

# Renamed only when whole, so that half a number is never told.
mv "study.runs/$1.part" "study.runs/$1.csv"
