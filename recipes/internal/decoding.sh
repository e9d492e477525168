# shellcheck shell=bash
# shellcheck disable=SC2154
# The options and graphs of decode_two_pass.sh's searches. `decode_opts` has `--name value` pairs.

# script_takes <script> <name>: whether a decode script has an option, named as its variable is.
script_takes() {
  grep -qE "(^|[ ;])$2=" "$1"
}

# given_option <name> prints what the user gave a decode script, directly or in its --config.
given_option() (
  set +eu
  value=
  for ((i = 0; i < ${#decode_opts[@]}; i += 2)); do
    # shellcheck disable=SC1090
    [ "${decode_opts[i]}" != --config ] || value=$(unset "$1" && . "${decode_opts[i + 1]}"; echo "${!1:-$value}")
  done
  for ((i = 0; i < ${#decode_opts[@]}; i += 2)); do
    if [ "${decode_opts[i]}" = "--${1//_/-}" ]; then value=${decode_opts[i + 1]}; fi
  done
  echo "$value"
)

# script_option <script> <name> <default> prints the value that a script will give a variable.
script_option() {
  local value
  value=$(given_option "$2")
  [ -n "$value" ] || value=$(sed -n -E "s/^$2=([^ #]*).*/\1/p" "$1" | head -n 1)
  echo "${value:-$3}"
}

# default_option <script> <name> <value> adds an option that the script takes and the user left out.
default_option() {
  if [[ -n $3 && -z $(given_option "$2") ]] && script_takes "$1" "$2"; then
    decode_opts+=("--${2//_/-}" "$3")
  fi
}

# search_as_in <decode-dir> <script> gives a second search the options of the first.
search_as_in() {
  local name ivectors
  if [ -n "$(search_of "$1" acoustic-scale)" ]; then
    default_option "$2" acwt "$(search_of "$1" acoustic-scale)"
    default_option "$2" post_decode_acwt "$(post_decode_acwt_of "$1")"
  fi
  for name in beam lattice_beam max_active min_active frames_per_chunk \
    extra_{left,right}_context extra_left_context_initial extra_right_context_final; do
    default_option "$2" "$name" "$(search_of "$1" "${name//_/-}")"
  done
  ivectors=$(search_of "$1" online-ivectors)
  ivectors=${ivectors#scp:}
  default_option "$2" online_ivector_dir "${ivectors%/ivector_online.scp}"
}

# Leaves out of `decode_opts` what serves only the first pass, and refuses what a script lacks.
fit_options_to() {
  local i name kept=()
  for ((i = 0; i < ${#decode_opts[@]}; i += 2)); do
    name=${decode_opts[i]#--}
    # A speaker-independent decode of the whole set is split differently from any group.
    if [ "$name" = si-dir ]; then continue; fi
    if [[ $mode == lookahead && $name != config ]] && ! script_takes "$1" "${name//-/_}"; then
      [ "$name" = num-threads ] || die "$1 has no option --$name; name another with --lookahead-script"
    else
      kept+=("${decode_opts[@]:i:2}")
    fi
  done
  decode_opts=("${kept[@]}")
}

# make_lookahead_graph <lang-dir> <graph-dir> <log> builds HCLr.fst, which serves every group.
make_lookahead_graph() {
  local lexicon=$2.lang
  link_entries "$1" "$lexicon" ! -name 'G.*'
  echo 0 | fstcompile >"$lexicon/G.fst" # the script wants one, and each group brings its own
  # shellcheck disable=SC2086
  run_logged "$3" . "$internal/common.sh" '&&' find_fst_types '&&' \
    utils/mkgraph_lookahead.sh $mkgraph_opts "$lexicon" "$model_dir" "$2"
  rm -rf "$lexicon" "$2"/{Gr.fst,Ha.fst,CL_*.fst,L_disambig_det.fst,ilabels_*}
}

# link_entries <from> <to> [find-test]...
link_entries() {
  mkdir -p "$2"
  find "$(readlink -f "$1")" -mindepth 1 -maxdepth 1 "${@:3}" -exec ln -s -t "$2" {} +
}
