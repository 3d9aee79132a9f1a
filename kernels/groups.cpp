// Sorting, picking and summing by label, which NumPy does in several passes.
#include <numeric>

#include "cell_table.h"
#include "pieces.h"

namespace {

py::tuple sort_by_label(const Indices& labels, uint32_t count) {
  const Size n = checked_indices(labels, {ANY}, count, -1);
  std::vector<int32_t> starts(Size(count) + 2), rows;
  run([&, label = labels.data()] {
    for (Size i = 0; i < n; ++i)
      if (label[i] >= 0) ++starts[label[i] + 2];
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    rows.resize(starts.back()), starts.pop_back();
    for (Size i = 0; i < n; ++i)
      if (label[i] >= 0) rows[starts[label[i] + 1]++] = int32_t(i);
  });
  return py::make_tuple(as_array(std::move(rows)), as_array(std::move(starts)));
}

py::tuple pieces_at(const PieceArrays& arrays, const Indices& rows, Size most) {
  const Pieces pieces(arrays);
  const Size count = checked_indices(rows, {ANY}, pieces.count);
  std::vector<int32_t> starts(count + 1);
  Size size = 0;
  for (Size k = 0; k < count; ++k)
    starts[k + 1] = int32_t(size += lesser(pieces[rows.data()[k]].size, greater<Size>(most, 0)));
  if (size > INT32_MAX) throw std::invalid_argument("there are too many points");
  Doubles points({size, Size(3)});
  run([&, out = points.mutable_data()] {
    for (Size k = 0; k < count; ++k) {
      const Piece piece = pieces[rows.data()[k]];
      double* const own = out + 3 * Size(starts[k]);
      if (piece.size <= most) {
        std::copy_n(piece.points, 3 * piece.size, own);
        continue;
      }
      const double step = double(piece.size) / most;
      for (Size i = 0; i < most; ++i) piece[Size(i * step + jitter(i) * (step - 1))].store(own + 3 * i);
    }
  });
  return py::make_tuple(points, as_array(std::move(starts)));
}

py::tuple extended_pieces(const PieceArrays& arrays, const Doubles& added, const Indices& labels, uint32_t count) {
  const Pieces pieces(arrays);
  const Size n = checked_indices(labels, {checked(added, {ANY, 3})}, count, -1);
  if (count < pieces.count) throw std::invalid_argument("there are more pieces than the count");
  const Size room = n + pieces.starts[pieces.count];
  if (room > INT32_MAX) throw std::invalid_argument("there are too many points");
  Doubles points({room, Size(3)});
  std::vector<int32_t> starts(Size(count) + 2);
  run([&, label = labels.data(), in = added.data(), out = points.mutable_data()] {
    for (Size k = 0; k < pieces.count; ++k) starts[k + 2] = int32_t(pieces[k].size);
    for (Size i = 0; i < n; ++i) starts[label[i] + 2] += label[i] >= 0;
    std::partial_sum(starts.begin(), starts.end(), starts.begin()), starts.pop_back();
    for (Size k = 0; k < pieces.count; ++k) {
      std::copy_n(pieces[k].points, 3 * pieces[k].size, out + 3 * Size(starts[k + 1]));
      starts[k + 1] += int32_t(pieces[k].size);
    }
    for (Size i = 0; i < n; ++i)
      if (label[i] >= 0) Vec::at(in + 3 * i).store(out + 3 * Size(starts[label[i] + 1]++));
  });
  const Size size = starts.back();
  return py::make_tuple(first_rows(points, size), as_array(std::move(starts)));
}

Doubles shifted_pieces(const PieceArrays& arrays, const Doubles& shifts) {
  const Pieces pieces(arrays);
  checked(shifts, {pieces.count, 3});
  if (pieces.starts[0]) throw std::invalid_argument("the first piece must start at 0");
  Doubles points({Size(pieces.starts[pieces.count]), Size(3)});
  run([&, out = points.mutable_data()] {
    for (Size k = 0; k < pieces.count; ++k) {
      const Vec shift = Vec::at(shifts.data() + 3 * k);
      for (Size i = pieces.starts[k]; i < pieces.starts[k + 1]; ++i)
        (Vec::at(pieces.points + 3 * i) + shift).store(out + 3 * i);
    }
  });
  return points;
}

py::tuple spreads(const Doubles& points, const Indices& weights, const Indices& labels, uint32_t count) {
  const Size n = checked(points, {ANY, 3});
  checked(weights, {n}), checked_indices(labels, {n}, count, -1);
  Doubles centroids({Size(count), Size(3)}), variances(count);
  run([&, label = labels.data(), weight = weights.data()] {
    struct Sums { Vec origin, linear; double square, weight; };
    std::vector<Sums> all(count);
    for (Size i = 0; i < n; ++i) {
      if (label[i] < 0) continue;
      Sums& sums = all[label[i]];
      if (!sums.weight) sums.origin = Vec::at(points.data() + 3 * i);
      const Vec offset = Vec::at(points.data() + 3 * i) - sums.origin, weighted = offset * weight[i];
      sums.linear = sums.linear + weighted, sums.square += weighted.dot(offset), sums.weight += weight[i];
    }
    for (Size k = 0; k < count; ++k) {
      const Vec mean = all[k].linear * (1 / all[k].weight);
      (all[k].origin + mean).store(centroids.mutable_data() + 3 * k);
      variances.mutable_data()[k] = greater(0.0, all[k].square / all[k].weight - mean.dot(mean));
    }
  });
  return py::make_tuple(centroids, variances);
}

py::tuple tally(const Indices& firsts, const Indices& seconds, const Indices& votes) {
  const Size n = checked(firsts, {ANY});
  checked(seconds, {n}), checked(votes, {n});
  std::vector<int32_t> first_of, second_of;
  std::vector<int64_t> sums;
  run([&, first = firsts.data(), second = seconds.data(), vote = votes.data()] {
    CellTable<uint64_t> table;
    for (Size i = 0; i < n; ++i) {
      if ((first[i] | second[i]) < 0) continue;
      const size_t pair = table.insert(uint64_t(first[i]) << 32 | second[i]);
      if (pair == sums.size()) first_of.push_back(first[i]), second_of.push_back(second[i]), sums.push_back(0);
      sums[pair] += vote[i];
    }
  });
  return py::make_tuple(as_array(std::move(first_of)), as_array(std::move(second_of)), as_array(std::move(sums)));
}

Indices rows_of(const Array<int64_t>& ids, const Array<int64_t>& wanted) {
  const Size count = checked(ids, {ANY}), n = checked(wanted, {ANY});
  Indices rows(n);
  run([&, id = wanted.data(), out = rows.mutable_data()] {
    CellTable<uint64_t> table;
    std::vector<int32_t> firsts{-1};
    for (int32_t k = 0; k < count; ++k)
      if (table.insert(ids.data()[k]) + 1 == Size(firsts.size())) firsts.push_back(k);
    for (Size i = 0; i < n; ++i) out[i] = firsts[table.find(id[i]) + 1];
  });
  return rows;
}

}  // namespace

void add_group_kernels(py::module_& module) {
  module.def("sort_by_label", &sort_by_label);
  module.def("pieces_at", &pieces_at);
  module.def("extended_pieces", &extended_pieces);
  module.def("shifted_pieces", &shifted_pieces);
  module.def("spreads", &spreads);
  module.def("tally", &tally);
  module.def("rows_of", &rows_of);
}
