#!/usr/bin/env bash
# One job: job.sh FOLDER ID LENGTH WIDTH. A formula stands in for the simulator.
set -euo pipefail

LC_ALL=C awk -v id="$2" -v l="$3" -v w="$4" 'BEGIN {
    height = 32 / (l * w)
    print "id,sheet"
    printf "%d,%.10g\n", id, l * w + 2 * height * (l + w)
}' > "$1/$2.part"

# Renamed only when whole, so that half a number is never told.
mv "$1/$2.part" "$1/$2.csv"
