#!/usr/bin/env bash
# Takes the chain system, its model of novels and the telephone prompts from a finished egs/kaldi.
set -euo pipefail

system=$(readlink -f "$1")
dir=exp/chain
distractors=500

rm -rf data/{lang,test} exp/wav
mkdir -p data/test $dir exp/wav
cp -R "$system/data/lang_books" data/lang
rm -rf data/lang/tmp
cp "$system/data/local/tests/prompts.txt" data/in_domain.txt
cp "$system"/exp/chain/{final.mdl,tree,frame_subsampling_factor} $dir
cp "$system"/data/prompts/{text,utt2spk,spk2utt} data/test

# Without dither, one model always gives one transcript.
cat "$system/conf/mfcc_hires.conf" - <<<--dither=0 >$dir/mfcc.conf
awk '{ print $1, "exp/wav/" $1 ".wav" }' data/test/text >data/test/wav.scp
wav-copy "scp:$system/data/prompts/wav.scp" scp:data/test/wav.scp

# In training, each speaker's mean was taken out. Vosk estimates the mean as it goes, and gets the
# speaker's to start from. Kaldi's decoders are given those same features.
(cd "$system" && matrix-sum scp:data/prompts/cmvn.scp -) >$dir/global_cmvn.stats
compute-mfcc-feats --config=$dir/mfcc.conf scp:data/test/wav.scp ark:- |
  apply-cmvn-online $dir/global_cmvn.stats ark:- "ark,scp:$PWD/exp/feats.ark,data/test/feats.scp"
steps/compute_cmvn_stats.sh --fake data/test
echo "--norm-means=false --norm-vars=false" >$dir/cmvn_opts

# Keywords are the uncommon words that are spoken, and evenly spaced others that are not.
uncommon=$system/data/local/tests/uncommon
cut -d' ' -f2- data/test/text | tr ' ' '\n' | sort -u >data/spoken
{
  utils/filter_scp.pl data/spoken "$uncommon"
  utils/filter_scp.pl --exclude data/spoken "$uncommon" |
    awk -v wanted=$distractors '{ word[NR] = $1 }
      END { for (i = 1; i <= wanted; i++) print word[int(i * NR / wanted)] }'
} >data/keywords
