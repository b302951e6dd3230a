#!/usr/bin/env bash
# Find how many filters miss the specification. Run this again to resume; delete study.db to start afresh.
set -euo pipefail
cd "$(dirname "$0")"

uqopt run study.toml
