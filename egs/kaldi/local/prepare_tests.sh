#!/usr/bin/env bash
# Makes the two test sets, with features, and what a user would have beside them:
#   data/novels    six chapters of LibriSpeech's test-clean, and a list of keywords
#   data/prompts   the second half of the telephone prompts; the first half's script is the text
set -euo pipefail

corpus=$1
sounds=$2
script=$3
chapters=(121-127105 908-157963 1284-1180 1580-141083 4970-29093 5142-33396)
common_words=3000
dir=data/local/tests

mkdir -p $dir data/prompts
local/prepare_data.sh "$corpus" $dir/all
printf '%s\n' "${chapters[@]}" >$dir/chapters
utils/subset_data_dir.sh --spk-list $dir/chapters $dir/all data/novels

half=$(($(wc -l <"$script") / 2))
sort "$script" | awk -v half=$half 'NR <= half { $1 = ""; print substr($0, 2) }' >$dir/prompts.txt
sort "$script" | tail -n +$((half + 1)) >data/prompts/text
while read -r key _; do
  printf '%s ffmpeg -nostdin -loglevel error -i %q -f wav - |\n' "$key" "$sounds/$key.g722"
done <data/prompts/text >data/prompts/wav.scp
awk '{ print $1, "prompts" }' data/prompts/text >data/prompts/utt2spk
utils/utt2spk_to_spk2utt.pl data/prompts/utt2spk >data/prompts/spk2utt

for name in novels prompts; do
  steps/make_mfcc.sh --nj 1 --mfcc-config conf/mfcc_hires.conf data/$name
  steps/compute_cmvn_stats.sh data/$name
done

tr ' ' '\n' <data/local/train.txt | sort | uniq -c | sort -k1,1nr -k2,2 |
  awk -v most=$common_words 'NR <= most { print $2 }' >$dir/common
cut -d' ' -f1 data/local/dict/lexicon.txt | uniq | utils/filter_scp.pl --exclude $dir/common >$dir/uncommon
local/keywords.sh data/novels/text $dir/uncommon >$dir/keywords
