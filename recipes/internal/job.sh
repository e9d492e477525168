#!/usr/bin/env bash
# job.sh <work-dir> <function> <argument>... does one piece of decode_two_pass.sh's work.
# shellcheck disable=SC2154
set -euo pipefail

# shellcheck source=recipes/internal/common.sh
. "$(dirname "$0")/common.sh"
# shellcheck source=recipes/internal/batches.sh
. "$internal/batches.sh"
# shellcheck source=recipes/internal/decoding.sh
. "$internal/decoding.sh"

# group_graph <group-dir> <graph-dir>, from the HCLG.fst, Gr.fst or G.fst that two-pass wrote.
group_graph() {
  case $mode in
    reweight)
      link_entries "$graph" "$2" ! -name HCLG.fst
      ln -s "$1/HCLG.fst" "$2"
      ;;
    lookahead)
      find_fst_types
      link_entries "$work/graph" "$2"
      if [[ $mkgraph_opts == *--remove-oov* ]]; then
        fstrmsymbols --remove-arcs=true --apply-to-output=true "$search_lang/oov.int" "$1/Gr.fst" |
          fstarcsort --sort_type=ilabel >"$2/Gr.fst"
      else
        ln -s "$1/Gr.fst" "$2"
      fi
      ;;
    rebuild)
      link_entries "$search_lang" "$2.lang" ! -name 'G.*' ! -name tmp
      ln -s "$1/G.fst" "$2.lang"
      # shellcheck disable=SC2086
      utils/mkgraph.sh $mkgraph_opts "$2.lang" "$model_dir" "$2"
      ;;
  esac
}

# Kaldi's lookahead script knows only plain CMVN, so a model's online CMVN is applied beforehand.
apply_online_cmvn() {
  # shellcheck disable=SC2046
  apply-cmvn-online $(<"$model_dir/cmvn_opts") --spk2utt="ark:$1/data/spk2utt" \
    "$model_dir/global_cmvn.stats" "scp:$1/data/feats.scp" "ark,scp:$1/feats.ark,$1/feats.scp"
  mv "$1/feats.scp" "$1/data"
  rm "$1/model/cmvn_opts"
  echo "--norm-means=false --norm-vars=false" >"$1/model/cmvn_opts"
}

# decode_group <search> <batch-dir> <group-dir> is the --decoder of two-pass. It decodes the group's
# `utterances` with the recipe's own decode script, and leaves lat.gz.
decode_group() {
  local scratch=$2/decode group=$3 speakers options
  rm -rf "$scratch"
  # Decode scripts look for the acoustic model in the parent of their output directory.
  link_entries "$model_dir" "$scratch/model" ! -name 'decode*'
  utils/subset_data_dir.sh --utt-list "$group/utterances" "$2/data" "$scratch/data"
  group_graph "$group" "$scratch/graph"
  if [[ $mode == lookahead && -f $model_dir/online_cmvn ]] && ! grep -q online_cmvn "$second_script"; then
    apply_online_cmvn "$scratch"
  fi

  speakers=$(wc -l <"$scratch/data/spk2utt")
  options=(--cmd "$decode_cmd" --nj $((speakers < decode_nj ? speakers : decode_nj)) --skip-scoring true)
  if script_takes "$second_script" skip_diagnostics; then options+=(--skip-diagnostics true); fi
  "$second_script" "${options[@]}" "${decode_opts[@]}" \
    "$scratch/graph" "$scratch/data" "$scratch/model/decode"
  cat "$scratch"/model/decode/lat.*.gz >"$group/lat.gz"
  rm -rf "$scratch"
}

# shellcheck disable=SC1091
. "$1/settings.sh"
"${@:2}"
