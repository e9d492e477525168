#!/usr/bin/env bash
# Takes the chain system, its model of novels and the telephone prompts from a finished egs/kaldi.
set -euo pipefail

system=$(readlink -f "$1")
dir=exp/chain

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

../kaldi/local/keywords.sh data/test/text "$system/data/local/tests/uncommon" >data/keywords
