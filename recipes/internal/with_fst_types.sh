#!/usr/bin/env bash
# with_fst_types.sh <cmd> [options] <log> <command>... is a --cmd whose jobs can read lookahead graphs.
# OpenFst loads those types from a folder that is rarely on the library path. The job itself must
# add it, since slurm.pl and queue.pl pass on only PATH.
folder=$(dirname "$(readlink -f "$(command -v fstconvert)")")/../lib/fst
for ((i = 2; i <= $#; i++)); do [[ ${!i} != *.log || ${*:i-1:1} == -[oe] ]] || break; done
((i > $#)) || set -- "${@:1:i}" export "LD_LIBRARY_PATH=\${LD_LIBRARY_PATH:+\$LD_LIBRARY_PATH:}$folder" \; "${@:i+1}"
exec "$@"
