// The cheapest alignment of two word sequences, 64 cells at a time.
//
// Write each word as one shared mark and `width - 1` copies of itself. The longest common
// subsequence of the results then gains `width` for a correct word and 1 for a substitution
// (Tiskin 2008, "Semi-local string comparison"). Width 2 is Levenshtein's distance; width 3 makes
// a substitution cost 4 and a gap 3, as sclite does. Its rows are bit vectors (Hyyrö 2004).
#include "arrays.h"

namespace {

// A zero bit marks each place in the reference where the common subsequence grows.
using Row = std::vector<uint64_t>;

template <int kWidth>
class Aligner {
 public:
  // Ids are below the two lengths' sum.
  Aligner(Span<int32_t> reference, Span<int32_t> hypothesis)
      : reference_(reference), hypothesis_(hypothesis), blocks_(reference.size * kWidth / 64 + 1),
        marks_(blocks_), scratch_(blocks_), places_(reference.size + hypothesis.size),
        masks_(places_.size()) {
    for (int64_t j = 0; j < reference.size; ++j) {
      Flip(marks_, j * kWidth);
      places_.at(reference[j]).push_back(j);
    }
    for (size_t word = 0; word < places_.size(); ++word) {
      if (places_[word].size() * 16 > blocks_) FlipWord(masks_[word] = Row(blocks_), word);
    }
  }

  // Of equally cheap steps back from the end, the first in `preference` is taken.
  std::string Align(std::string_view preference) {
    NarrowBand();
    // Only every `stride`th row is kept, and the others are made again on the way back.
    const int64_t stride = std::max<int64_t>(64, std::sqrt(hypothesis_.size));
    std::vector<Row> kept{Row(blocks_, ~uint64_t{0})}, rows(std::min(stride, hypothesis_.size) + 1);
    for (int64_t start = 0; start + stride < hypothesis_.size; start += stride) {
      kept.push_back(kept.back());
      for (int64_t i = start; i < start + stride; ++i) Advance(kept.back(), i);
    }
    std::string steps;
    int64_t i = hypothesis_.size, j = reference_.size;
    for (; i > 0 && j > 0; kept.pop_back()) {
      const int64_t start = (kept.size() - 1) * stride;
      rows[0].assign(kept.back().begin(), kept.back().begin() + j * kWidth / 64 + 1);
      for (int64_t k = start; k < i; ++k) Advance(rows[k - start + 1] = rows[k - start], k);
      int64_t here = Gain(rows[i - start], 0, j);
      while (i > start && j > 0) {
        const Row &row = rows[i - start], &previous = rows[i - start - 1];
        const bool correct = reference_[j - 1] == hypothesis_[i - 1];
        const int64_t above = Gain(previous, 0, j), diagonal = above - Gain(previous, j - 1, j);
        const char step = *std::find_if(preference.begin(), preference.end(), [&](char step) {
          if (step == 'I') return above == here;
          if (step == 'D') return Gain(row, j - 1, j) == 0;
          return diagonal + (correct ? kWidth : 1) == here;
        });
        steps += step == 'S' && correct ? 'C' : step;
        if (step == 'S') here = diagonal;
        i -= step != 'D';
        j -= step != 'I';
      }
    }
    steps.append(i, 'I').append(j, 'D');
    return {steps.rbegin(), steps.rend()};
  }

 private:
  static void Flip(Row& row, int64_t bit) { row[bit / 64] ^= uint64_t{1} << bit % 64; }

  void FlipWord(Row& row, int32_t word) const {
    for (const int64_t j : places_.at(word)) {
      for (int copy = 1; copy < kWidth; ++copy) Flip(row, j * kWidth + copy);
    }
  }

  // A search near the diagonal bounds the cost, and so how far the best paths can stray from it.
  void NarrowBand() {
    slack_ = 256;
    if (std::min(reference_.size, hypothesis_.size) <= slack_) return;
    Row row(blocks_, ~uint64_t{0});
    for (int64_t i = 0; i < hypothesis_.size; ++i) Advance(row, i);
    slack_ = std::min(reference_.size, hypothesis_.size) - Gain(row, 0, reference_.size) / kWidth;
  }

  // Takes in word `i` of the hypothesis.
  void Advance(Row& row, int64_t i) {
    const int32_t word = hypothesis_[i];
    const int64_t extra = reference_.size - hypothesis_.size;
    const int64_t first = std::max<int64_t>(i + std::min<int64_t>(extra, 0) - slack_, 0);
    const int64_t last = i + std::max<int64_t>(extra, 0) + slack_;
    const size_t end = std::min<size_t>((last + 1) * kWidth / 64 + 1, row.size());
    const bool rare = masks_.at(word).empty();
    if (rare) FlipWord(scratch_, word);
    const uint64_t *mask = (rare ? scratch_ : masks_[word]).data(), *marks = marks_.data();
    uint64_t carries[kWidth] = {};
    for (size_t block = first * kWidth / 64; block < end; ++block) {
      uint64_t bits = row[block];
      for (int copy = 0; copy < kWidth; ++copy) {
        const uint64_t matched = bits & (copy ? mask : marks)[block];
        const uint64_t sum = bits + matched + carries[copy];
        carries[copy] = (matched | (bits & ~sum)) >> 63;
        bits = sum | (bits ^ matched);
      }
      row[block] = bits;
    }
    if (rare) FlipWord(scratch_, word);
  }

  // What the reference words from `begin` to `end` add to the common subsequence.
  static int64_t Gain(const Row& row, int64_t begin, int64_t end) {
    const auto below = [&](int64_t bit) {
      return Ones(~row[bit / 64] & ((uint64_t{1} << bit % 64) - 1));
    };
    int64_t gain = below(end * kWidth) - below(begin * kWidth);
    for (int64_t b = begin * kWidth / 64; b < end * kWidth / 64; ++b) gain += Ones(~row[b]);
    return gain;
  }

  // Without an instruction for it, which plain x86-64 lacks, this beats the library's call.
  static uint64_t Ones(uint64_t x) {
    x -= x >> 1 & 0x5555555555555555;
    x = (x & 0x3333333333333333) + (x >> 2 & 0x3333333333333333);
    x = (x + (x >> 4)) & 0x0f0f0f0f0f0f0f0f;
    for (int shift = 8; shift < 64; shift *= 2) x += x >> shift;
    return x & 0x7f;
  }

  Span<int32_t> reference_, hypothesis_;
  size_t blocks_;
  int64_t slack_ = 0;  // the most pairs of an insertion and a deletion that a best path has
  Row marks_, scratch_;
  std::vector<std::vector<int32_t>> places_;  // of each word in the reference
  std::vector<Row> masks_;                    // the same as bits, for frequent words only
};

std::string AlignWords(const Array<int32_t>& reference, const Array<int32_t>& hypothesis,
                       bool as_sclite) {
  const Span<int32_t> said(reference), heard(hypothesis);
  return WithoutGil([&] {
    return as_sclite ? Aligner<3>(said, heard).Align("SID") : Aligner<2>(said, heard).Align("IDS");
  });
}

}  // namespace

void BindEditDistance(py::module_& m) { m.def("align_words", AlignWords); }
