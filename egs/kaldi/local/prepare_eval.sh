#!/usr/bin/env bash
# Makes data/eval from the first utterances of two chapters of dev-clean. The rest of
# those chapters stands in for a user's in-domain text, and a list of keywords for a user's hot words.
set -euo pipefail

chapters="777-126732 3081-166546"
utterances=20
common_words=3000
distractors=500
dir=data/local/eval

mkdir -p $dir
tr ' ' '\n' <<<"$chapters" | utils/filter_scp.pl - data/dev/spk2utt |
  awk -v first=$utterances -v dir=$dir '{
    for (i = 2; i <= NF; i++) print $i >(dir (i - 1 <= first ? "/spoken" : "/written")) }'
utils/subset_data_dir.sh --utt-list $dir/spoken data/dev data/eval
utils/filter_scp.pl $dir/written data/dev/text | cut -d' ' -f2- >$dir/text

# Keywords are the uncommon words that are spoken, and evenly spaced others that are not.
head -n $common_words data/local/lm/word_counts >$dir/common
cut -d' ' -f2- data/eval/text | tr ' ' '\n' | sort -u >$dir/spoken_words
{
  utils/filter_scp.pl data/local/dict/pronunciations.txt $dir/spoken_words |
    utils/filter_scp.pl --exclude $dir/common
  tail -n +$((common_words + 1)) data/local/lm/word_counts |
    utils/filter_scp.pl --exclude $dir/spoken_words |
    awk -v wanted=$distractors '{ word[NR] = $1 }
      END { for (i = 0; i < wanted; i++) print word[1 + int(i * NR / wanted)] }'
} >$dir/keywords
