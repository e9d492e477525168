#!/usr/bin/env bash
# decode_group.sh <work-dir> <stamp> <batch-dir> <group-dir> is the --decoder of two-pass. It makes a
# graph from the group's HCLG.fst, Gr.fst or G.fst, decodes its `utterances`, and leaves lat.gz.
# shellcheck disable=SC2046,SC2086
set -euo pipefail
. "$(dirname "$0")/common.sh"
. "$1/settings.sh"
batch=$3 group=$4 scratch=$3/decode

rm -rf "$scratch"
# Decode scripts look for the acoustic model in the parent of their output directory.
link_entries "$model_dir" "$scratch/model" ! -name 'decode*'
# The batch's data is cut out once, so that each group reads less.
[ -f "$batch/data/$2" ] || utils/subset_data_dir.sh --utt-list "$batch/utt2group" "$data" "$batch/data"
touch "$batch/data/$2"
utils/subset_data_dir.sh --utt-list "$group/utterances" "$batch/data" "$scratch/data"

case $mode in
  reweight)
    link_entries "$graph" "$scratch/graph" ! -name HCLG.fst
    ln -s "$group/HCLG.fst" "$scratch/graph"
    ;;
  lookahead)
    link_entries "$1/graph" "$scratch/graph"
    if [[ $mkgraph_opts == *--remove-oov* ]]; then
      fstrmsymbols --remove-arcs=true --apply-to-output=true "$search_lang/oov.int" "$group/Gr.fst" |
        fstarcsort --sort_type=ilabel >"$scratch/graph/Gr.fst"
    else
      ln -s "$group/Gr.fst" "$scratch/graph"
    fi
    # Kaldi's lookahead script knows only plain CMVN, so a model's online CMVN is applied beforehand.
    if [ -f "$model_dir/online_cmvn" ] && ! grep -q online_cmvn "$second_script"; then
      apply-cmvn-online $(<"$model_dir/cmvn_opts") --spk2utt="ark:$scratch/data/spk2utt" \
        "$model_dir/global_cmvn.stats" "scp:$scratch/data/feats.scp" "ark,scp:$scratch/feats.ark,$scratch/feats.scp"
      mv "$scratch/feats.scp" "$scratch/data"
      rm "$scratch/model/cmvn_opts"
      echo "--norm-means=false --norm-vars=false" >"$scratch/model/cmvn_opts"
    fi
    ;;
  rebuild)
    link_entries "$search_lang" "$scratch/lang" ! -name 'G.*' ! -name tmp
    ln -s "$group/G.fst" "$scratch/lang"
    utils/mkgraph.sh $mkgraph_opts "$scratch/lang" "$model_dir" "$scratch/graph"
    ;;
esac

speakers=$(wc -l <"$scratch/data/spk2utt")
options=(--cmd "$decode_cmd" --nj $((speakers < decode_nj ? speakers : decode_nj)) --skip-scoring true)
if $skips_diagnostics; then options+=(--skip-diagnostics true); fi
"$second_script" "${options[@]}" "${search_opts[@]}" "$scratch/graph" "$scratch/data" "$scratch/model/decode"
cat "$scratch"/model/decode/lat.*.gz >"$group/lat.gz"
rm -rf "$scratch"
