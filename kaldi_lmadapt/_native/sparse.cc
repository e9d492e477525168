// Sparse matrices stored by row: sorting pairs into one, and its products with a vector.
#include <numeric>

#include "arrays.h"

namespace {

constexpr int kAhead = 24;  // how many items ahead scattered accesses are prefetched

// A counting sort. Each key is a word in the high half and the pair's position in the low half.
py::tuple BucketPairs(const Array<int32_t>& parent_array, const Array<int32_t>& word_array,
                      int64_t parent_count) {
  const Span<int32_t> parents(parent_array), words(word_array);
  Require(parents.size == words.size && parents.size <= INT32_MAX);
  py::array_t<uint64_t> key_array(parents.size - std::count(parents.begin(), parents.end(), -1));
  uint64_t* keys = key_array.mutable_data();
  std::vector<int32_t> offsets(parent_count + 2);
  WithoutGil([&] {
    for (int64_t i = 0; i < parents.size; ++i) {
      if (i + 2 * kAhead < parents.size) __builtin_prefetch(offsets.data() + parents[i + 2 * kAhead], 1);
      Require(parents[i] >= -1 && parents[i] < parent_count);
      offsets[parents[i] + 2] += parents[i] >= 0;
    }
    std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
    for (int64_t i = 0; i < parents.size; ++i) {
      if (i + 2 * kAhead < parents.size) {
        __builtin_prefetch(&offsets[parents[i + 2 * kAhead] + 1]);
        __builtin_prefetch(&keys[offsets[parents[i + kAhead] + 1]], 1);
      }
      if (parents[i] >= 0) keys[offsets[parents[i] + 1]++] = static_cast<uint64_t>(words[i]) << 32 | i;
    }
    offsets.pop_back();
  });
  return py::make_tuple(ToNumpy(std::move(offsets)), key_array);
}

void SortBuckets(const Array<int32_t>& offset_array, py::array_t<uint64_t> key_array) {
  const Span<int32_t> offsets(offset_array);
  uint64_t* keys = key_array.mutable_data();
  const int64_t count = key_array.size();
  WithoutGil([&] {
    for (int64_t row = 0; row + 1 < offsets.size; ++row) {
      const auto [begin, end] = Range(offsets, row, count);
      if (!std::is_sorted(keys + begin, keys + end)) std::sort(keys + begin, keys + end);
    }
  });
}

// Each row's value, for the items from `start` to `stop`. np.repeat is slow for short rows.
template <class T>
py::array_t<T> Spread(const Array<int32_t>& offset_array, const py::array_t<T, py::array::c_style>& values,
                      int64_t start, int64_t stop) {
  const Span<int32_t> offsets(offset_array);
  Require(offsets.size == values.size() + 1 && offsets[0] <= start && start <= stop &&
          stop <= offsets[offsets.size - 1]);
  py::array_t<T> item_array(stop - start);
  WithoutGil([&, value = values.data(), at = item_array.mutable_data()]() mutable {
    T* const items = at;
    for (int64_t row = 1; row < offsets.size; ++row, ++value) {
      T* const end = items + (std::clamp<int64_t>(offsets[row], start, stop) - start);
      // Writing past a short row costs less than a branch on its length.
      if (end - at <= 8 && items + (stop - start) - at >= 8) {
        std::fill_n(at, 8, T(*value));
      } else if (at < end) {
        std::fill(at, end, T(*value));
      }
      at = end;
    }
  });
  return item_array;
}

py::array_t<double> RowSums(const Array<int32_t>& offset_array, const Array<int32_t>& column_array,
                            const Array<float>& value_array, const Array<double>& factor_array,
                            const std::optional<Array<int32_t>>& row_array) {
  const Span<int32_t> offsets(offset_array), columns(column_array);
  const Span<float> values(value_array);
  const Span<double> factors(factor_array);
  const Span<int32_t> rows = row_array ? Span<int32_t>(*row_array) : Span<int32_t>();
  Require(columns.size == values.size && offsets.size > 0);
  return ToNumpy(WithoutGil([&] {
    std::vector<double> sums(row_array ? rows.size : offsets.size - 1);
    for (size_t i = 0; i < sums.size(); ++i) {
      const auto [begin, end] = Range(offsets, row_array ? rows[i] : i, values.size);
      // Two running sums, since each addition waits for the one before it.
      double even = 0, odd = 0;
      int64_t j = begin;
      for (; j + 1 < end; j += 2) {
        even += values[j] * factors.at(columns[j]);
        odd += values[j + 1] * factors.at(columns[j + 1]);
      }
      sums[i] = even + odd + (j < end ? values[j] * factors.at(columns[j]) : 0);
    }
    return sums;
  }));
}

using Sums = py::array_t<double, py::array::c_style>;

void AddColumnSums(const Array<int32_t>& offset_array, const Array<int32_t>& column_array,
                   const Array<float>& value_array, const Array<double>& factor_array, Sums sum_array) {
  const Span<int32_t> offsets(offset_array), columns(column_array);
  const Span<float> values(value_array);
  const Span<double> factors(factor_array);
  Require(columns.size == values.size);
  WithoutGil([&, sums = sum_array.mutable_data(), column_count = sum_array.size()] {
    for (int64_t row = 0; row < factors.size; ++row) {
      const double factor = factors[row];
      if (factor == 0) continue;
      const auto [begin, end] = Range(offsets, row, values.size);
      for (int64_t j = begin; j < end; ++j) {
        if (j + kAhead < columns.size) __builtin_prefetch(sums + columns[j + kAhead], 1);
        Require(columns[j] >= 0 && columns[j] < column_count);
        sums[columns[j]] += values[j] * factor;
      }
    }
  });
}

Sums ColumnSums(const Array<int32_t>& offsets, const Array<int32_t>& columns, const Array<float>& values,
                const Array<double>& factors, int64_t column_count) {
  Sums sums(column_count);  // numpy asks for huge pages, which scattered writes gain from
  std::fill_n(sums.mutable_data(), column_count, 0);
  AddColumnSums(offsets, columns, values, factors, sums);
  return sums;
}

// np.add.at of weights × factors, without its copies.
void AddBinSums(const Array<int32_t>& bin_array, const Array<double>& weight_array,
                const std::optional<Array<float>>& factor_array, Sums sum_array) {
  const Span<int32_t> bins(bin_array);
  const Span<double> weights(weight_array);
  const Span<float> factors = factor_array ? Span<float>(*factor_array) : Span<float>();
  Require(weights.size == bins.size && (!factor_array || factors.size == bins.size));
  WithoutGil([&, sums = sum_array.mutable_data(), bin_count = sum_array.size()] {
    for (int64_t i = 0; i < bins.size; ++i) {
      Require(bins[i] >= 0 && bins[i] < bin_count);
      sums[bins[i]] += factors.size ? weights[i] * factors[i] : weights[i];
    }
  });
}

}  // namespace

void BindSparse(py::module_& m) {
  m.def("bucket_pairs", BucketPairs);
  m.def("sort_buckets", SortBuckets);
  m.def("spread", Spread<int32_t>);
  m.def("spread", Spread<float>);
  m.def("spread", Spread<double>);
  m.def("row_sums", RowSums);
  m.def("column_sums", ColumnSums);
  m.def("add_column_sums", AddColumnSums, py::arg(), py::arg(), py::arg(), py::arg(), py::arg().noconvert());
  m.def("add_bin_sums", AddBinSums, py::arg(), py::arg(), py::arg(), py::arg().noconvert());
}
