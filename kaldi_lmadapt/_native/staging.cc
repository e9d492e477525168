// The two passes that sort an order's n-grams: into buckets as they are read, then within each.
#include <numeric>

#include "arrays.h"

namespace {

// The columns of a row, as in lm/assemble.py. Rows that have no backoff weights lack the last.
enum Column { kContext, kWord, kSuffix, kLogProb, kBackoff };
constexpr int kBuckets = 256, kUnplaced = kBuckets, kCrossing = kBuckets + 1;

py::tuple BucketNgrams(const Array<int32_t>& ngram_array, const Array<int32_t>& context_array,
                       const Array<int32_t>& suffix_array, const Array<float>& logprob_array,
                       const Array<float>& backoff_array, const Array<uint8_t>& bucket_array,
                       int32_t start_word, int32_t end_word) {
  const Span<int32_t> ngrams(ngram_array), contexts(context_array), suffixes(suffix_array);
  const Span<float> logprobs(logprob_array), backoffs(backoff_array);
  const Span<uint8_t> bucket_of_word(bucket_array);
  const int64_t count = ngram_array.shape(0), order = ngram_array.shape(1);
  Require(order > 1 && contexts.size == count && suffixes.size == count && logprobs.size == count &&
          (backoffs.size == 0 || backoffs.size == count));
  const int64_t width = kBackoff + (backoffs.size > 0);
  py::array_t<int32_t> row_array({count, width});
  std::vector<int32_t> offsets(kCrossing + 3), unplaced;
  WithoutGil([&, rows = row_array.mutable_data()] {
    std::vector<uint16_t> buckets(count);
    for (int64_t i = 0; i < count; ++i) {
      const int32_t* words = &ngrams[i * order];
      bool crosses = false;
      for (int64_t k = 1; k < order; ++k) crosses |= (words[k] == start_word) | (words[k - 1] == end_word);
      buckets[i] = crosses ? kCrossing : (contexts[i] | suffixes[i]) < 0 ? kUnplaced : bucket_of_word.at(words[0]);
      if (buckets[i] == kUnplaced) unplaced.push_back(i);
      ++offsets[buckets[i] + 2];
    }
    std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
    for (int64_t i = 0; i < count; ++i) {
      int32_t* row = rows + width * offsets[buckets[i] + 1]++;
      row[kContext] = contexts[i], row[kWord] = ngrams[(i + 1) * order - 1], row[kSuffix] = suffixes[i];
      std::memcpy(row + kLogProb, &logprobs[i], 4);
      if (backoffs.size) std::memcpy(row + kBackoff, &backoffs[i], 4);
    }
    offsets.resize(kBuckets + 1);
  });
  return py::make_tuple(row_array, ToNumpy(std::move(offsets)), ToNumpy(std::move(unplaced)));
}

bool SameValues(const int32_t* a, const int32_t* b, int64_t width) {
  return std::equal(a + kLogProb, a + width, b + kLogProb, [](int32_t x, int32_t y) {
    return x == y || ((x | y) & INT32_MAX) == 0;  // 0 and -0
  });
}

py::tuple SortRows(const Array<int32_t>& row_array) {
  const int64_t count = row_array.shape(0), width = row_array.shape(1);
  Require(count > 0 && count <= INT32_MAX && width >= kBackoff);
  const auto row = [rows = row_array.data(), width](uint32_t i) { return rows + i * width; };
  py::array_t<int32_t> column_array({width - kWord, count});
  std::vector<int32_t> ends;
  int32_t first = INT32_MAX, last = 0;
  WithoutGil([&, columns = column_array.mutable_data()] {
    for (int64_t i = 0; i < count; ++i) {
      first = std::min(first, row(i)[kContext]), last = std::max(last, row(i)[kContext]);
    }
    Require(first >= 0);
    // A counting sort by context. A key is a word in the high half and a position in the low half.
    ends.resize(int64_t{last} - first + 2);
    for (int64_t i = 0; i < count; ++i) ++ends[row(i)[kContext] - first + 1];
    std::partial_sum(ends.begin(), ends.end(), ends.begin());
    std::vector<uint64_t> keys(count);
    for (int64_t i = 0; i < count; ++i) {
      keys[ends[row(i)[kContext] - first]++] = static_cast<uint64_t>(row(i)[kWord]) << 32 | i;
    }
    ends.pop_back();
    int32_t begin = 0, kept = 0;
    for (int32_t& end : ends) {
      if (!std::is_sorted(keys.data() + begin, keys.data() + end)) std::sort(keys.data() + begin, keys.data() + end);
      for (int32_t k = begin; k < end; ++k) {
        const uint32_t i = keys[k];
        if (k > begin && keys[k] >> 32 == keys[k - 1] >> 32) {
          Require(SameValues(row(i), row(keys[k - 1]), width), "conflict", i);
          continue;
        }
        for (int64_t c = kWord; c < width; ++c) columns[(c - kWord) * count + kept] = row(i)[c];
        ++kept;
      }
      begin = end, end = kept;
    }
  });
  return py::make_tuple(first, ToNumpy(std::move(ends)), column_array);
}

}  // namespace

void BindStaging(py::module_& m) {
  m.attr("BUCKETS") = kBuckets;
  m.def("bucket_ngrams", BucketNgrams);
  m.def("sort_rows", SortRows);
}
