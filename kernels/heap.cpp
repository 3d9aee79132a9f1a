// Loops for many ellipsoids: seeds at convex patches, the points at each ellipsoid, and registering it to them.
#include <numeric>

#include "cell_table.h"
#include "lanes.h"
#include "shapes.h"

namespace {

// Solves in place, for a positive definite matrix followed by the right side.
template <int N, int WIDTH>
void eliminate(double (&rows)[N][WIDTH]) {
  for (int pivot = 0; pivot < N; ++pivot) {
    const double scale = 1 / rows[pivot][pivot];
    for (double& value : rows[pivot]) value *= scale;
    for (int row = 0; row < N; ++row) {
      const double factor = row == pivot ? 0 : rows[row][pivot];
#pragma omp simd
      for (int column = 0; column < WIDTH; ++column) rows[row][column] -= factor * rows[pivot][column];
    }
  }
}

// Sums of the products of N terms, a lane for each point.
template <class F, int N>
struct Products {
  F sums[N][N] = {};

  void add(const F* terms, F weight) {
#pragma GCC unroll 10
    for (int i = 0; i < N; ++i)
#pragma GCC unroll 10
      for (int j = i; j < N; ++j) sums[i][j] += weight * terms[i] * terms[j];
  }
  double operator()(int i, int j) const { return total(sums[lesser(i, j)][greater(i, j)]); }
};

// Least squares for the last of the terms on the first N, with a ridge on each.
template <int N>
struct Regression {
  double solution[N], explained = 0;

  template <class F, int TERMS, class Ridge>
  Regression(const Products<F, TERMS>& products, const Ridge& ridge) {
    double rows[N][(N + 4) / 4 * 4] = {}, right[N];  // of whole vectors
    for (int i = 0; i < N; ++i) {
      for (int j = 0; j < N; ++j) rows[i][j] = j < i ? rows[j][i] : products(i, j);
      rows[i][i] += ridge(i);
      rows[i][N] = right[i] = products(i, TERMS - 1);
    }
    eliminate(rows);
    for (int i = 0; i < N; ++i) {
      solution[i] = rows[i][N];
      explained += solution[i] * right[i];
    }
  }
};

// ---- Seeds ----

constexpr int FEWEST_CELLS = 9, MOST_CELLS = 128;  // of a patch
constexpr double PATCH_RADIUS = 2.6;               // cells

// The points, or the cells of one size, of a pyramid. Each cell is the parent of up to eight of the level below.
struct Level {
  CellTable<uint64_t> table;
  std::vector<Vec> centers;
  std::vector<float> counts;
  std::vector<int32_t> starts, children;

  // A key has 21 bits for each axis.
  static constexpr uint64_t X = 1, Y = X << 21, Z = Y << 21, HALVED = (X + Y + Z) * ((1 << 20) - 1);

  template <class Key, class Center, class Count>
  Level(Size size, const Key& key, const Center& center, const Count& count) : table(size / 2) {
    std::vector<int32_t> parents(size);
    for (Size i = 0; i < size; ++i) parents[i] = table.insert(key(i));
    centers.resize(table.cells.size());
    counts.resize(centers.size());
    starts.resize(centers.size() + 2);
    for (Size i = 0; i < size; ++i) {
      centers[parents[i]] = centers[parents[i]] + center(i) * count(i);
      counts[parents[i]] += count(i);
      ++starts[parents[i] + 2];
    }
    for (size_t k = 0; k < centers.size(); ++k) centers[k] = centers[k] * (1.0 / counts[k]);
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    children.resize(size);
    for (Size i = 0; i < size; ++i) children[starts[parents[i] + 1]++] = int32_t(i);
  }

  Level coarser() const {
    return {Size(centers.size()), [&](Size i) { return table.cells[i] >> 1 & HALVED; },
            [&](Size i) { return centers[i]; }, [&](Size i) { return counts[i]; }};
  }
};

// Cells' offsets from an anchor, in cells. Lanes past the last have no weight.
template <class F>
struct Patch {
  Columns<F, MOST_CELLS + 8> places;
  float weights[MOST_CELLS + 8];
  int size = 0;

  Patch(const Level& cells, const Level& parents, int32_t parent, double cell) {
    for (int k = 0; k < 27; ++k) {
      const uint64_t step = (k % 3 - 1) * Level::X + (k / 3 % 3 - 1) * Level::Y + (k / 9 - 1) * Level::Z;
      const int32_t beside = parents.table.find(parents.table.cells[parent] + step);
      if (beside < 0) continue;
      for (int32_t i = parents.starts[beside]; i < parents.starts[beside + 1]; ++i) {
        const Vec offset = (cells.centers[parents.children[i]] - parents.centers[parent]) * (1 / cell);
        put(size, offset, cells.counts[parents.children[i]]);
        size += (offset.dot(offset) < PATCH_RADIUS * PATCH_RADIUS) & (size < MOST_CELLS);
      }
    }
    for (int i = size; i < size + 8; ++i) put(i, {}, 0);
  }

 private:
  void put(int i, Vec place, float weight) {
    places.x[i] = float(place.x), places.y[i] = float(place.y), places.z[i] = float(place.z);
    weights[i] = weight;
  }
};

struct Ball {
  Vec place, normal;  // on the patch
  double radius, residual, bulge;
};

// The ball of the paraboloid through a patch. Its bulge is the lesser curvature in residuals, or 0 if it is not convex.
template <class F>
Ball ball_of(const Patch<F>& patch) {
  constexpr double LEAST_TURN = 0.12, MOST_TURN = 1.1;  // radians by which it bends, from the middle to a typical cell
  constexpr double MOST_OVAL = 5;                       // ratio of the curvatures
  Products<F, 4> moments;
  for (int i = 0; i < patch.size; i += LANES_OF<F>) {
    const auto [x, y, z] = patch.places.from(i);
    const F terms[] = {x, y, z, F{} + 1};
    moments.add(terms, loaded<F>(patch.weights + i));
  }
  const double weight = moments(3, 3);
  const Vec middle = Vec{moments(0, 3), moments(1, 3), moments(2, 3)} * (1 / weight);
  const auto row = [&](int i) {
    return Vec{moments(i, 0), moments(i, 1), moments(i, 2)} * (1 / weight) - middle * middle[i];
  };
  const Mat covariance{row(0), row(1), row(2)}, c = covariance.cofactors();  // whose leading eigenvector is the normal
  const Vec normal = (c * (c * (c.a.x > c.b.y && c.a.x > c.c.z ? c.a : c.b.y > c.c.z ? c.b : c.c).unit())).unit();
  const double size = std::sqrt(covariance.trace()), width = c.trace() / covariance.trace();
  const Vec u = normal.across(), v = normal.cross(u);

  const MatOf<F> turn = in_all_lanes<F>(Mat{u * (1 / size), v * (1 / size), normal * (1 / size)});
  Products<F, 7> products;
  for (int i = 0; i < patch.size; i += LANES_OF<F>) {
    const auto [x, y, z] = turn * (patch.places.from(i) - in_all_lanes<F>(middle));
    const F terms[] = {F{} + 1, x, y, x * x, x * y, y * y, z};
    products.add(terms, loaded<F>(patch.weights + i));
  }
  const Regression<6> fitted(products, [&](int) { return 1e-6 * weight; });
  const double* const p = fitted.solution;
  const double mean = -p[3] - p[5], apart = std::sqrt((p[3] - p[5]) * (p[3] - p[5]) + p[4] * p[4]);
  const double least = std::fabs(mean) - apart, most = std::fabs(mean) + apart, bend = std::sqrt(least * most);
  if (!(most < MOST_OVAL * least && LEAST_TURN < bend && bend < MOST_TURN)) return {};
  const double residual = size * std::sqrt(greater((products(6, 6) - fitted.explained) / weight, 0.0));
  return {middle + normal * (size * p[0]), (normal - u * p[1] - v * p[2]).unit() * std::copysign(1.0, mean),
          size / bend, residual, least / size * width * std::sqrt(patch.size - 6.0) / (residual + 0.003 * size)};
}

// The size of cells that hold two points or so, where those are dense.
template <class F>
double finest_cell(const double* points, Size count) {
  constexpr int SURVEY = 16, RANK = 5, PARTS = SURVEY / LANES_OF<F>;
  const Vec origin = Vec::at(points + 3 * (count / 2));
  VecOf<F> asked[PARTS];
  F least[PARTS][RANK];  // squared distances in order, from the point's own
  for (int k = 0; k < SURVEY; ++k)
    set_lane(asked[k / LANES_OF<F>], k % LANES_OF<F>,
             Vec::at(points + 3 * ((2 * k + 1) * count / (2 * SURVEY))) - origin);
  for (auto& part : least) std::fill_n(part, RANK, F{} + INFINITY);
  for (Size i = 0; i < count; ++i) {
    const VecOf<F> other = in_all_lanes<F>(Vec::at(points + 3 * i) - origin);
    for (int k = 0; k < PARTS; ++k) {
      F square = (asked[k] - other).dot(asked[k] - other);
      if (!bits(square < least[k][RANK - 1])) continue;
      for (F& held : least[k]) std::tie(held, square) = std::pair(lesser(held, square), greater(held, square));
    }
  }
  std::vector<float> squares;
  for (int k = 0; k < SURVEY; ++k)
    if (const float square = least[k / LANES_OF<F>][RANK - 1][k % LANES_OF<F>]; square > 0) squares.push_back(square);
  std::sort(squares.begin(), squares.end());
  return squares.empty() ? 0 : 1.3 * std::sqrt(squares[squares.size() / 4]);
}

py::array convex_patches(const Doubles& points, double least_radius, double greatest_radius, double phase) {
  constexpr double FEWEST_PER_RADIUS = 1.5, MOST_PER_RADIUS = 14;  // cells, at which a patch shows an ellipsoid
  constexpr double LEAST_BULGE = 6;
  constexpr size_t PLENTY = 256;  // anchors; patches overlap, so of more than these every other one is enough
  const Size count = checked(points, {ANY, 3});
  std::vector<double> found;
  run_lanes([&, in = points.data()](auto zeros) {
    using F = decltype(zeros);
    if (count < 2 * FEWEST_CELLS) return;
    double size = lesser(greater(finest_cell<F>(in, count), least_radius / MOST_PER_RADIUS),
                         greatest_radius / MOST_PER_RADIUS * 4);
    if (!(size > 0)) return;
    const Vec origin = Vec::at(in + 3 * (count / 2)), middle = Vec{1, 1, 1} * (1 << 20) + Vec{61, 43, 29} * phase;
    const auto key = [&](Size i) {
      const Vec place = (Vec::at(in + 3 * i) - origin) * (1 / size) + middle;
      const Vec cell = place.upper({}).lower(Vec{1, 1, 1} * (Level::Y - 1));
      return int32_t(cell.x) * Level::X + int32_t(cell.y) * Level::Y + int32_t(cell.z) * Level::Z;
    };
    Level cells(count, key, [&](Size i) { return Vec::at(in + 3 * i); }, [](Size) { return 1.0f; });
    for (; cells.centers.size() >= FEWEST_CELLS && size < greatest_radius / FEWEST_PER_RADIUS; size *= 2) {
      Level parents = cells.coarser();
      for (int32_t k = 0; k < int32_t(parents.centers.size()); ++k) {
        if (parents.starts[k + 1] - parents.starts[k] < 3) continue;  // too sparse, or only a corner of the surface
        if (parents.centers.size() > PLENTY &&
            __builtin_parityll(parents.table.cells[k] & (Level::X + Level::Y + Level::Z)))
          continue;
        const Patch<F> patch(cells, parents, k, size);
        const Ball ball = patch.size < FEWEST_CELLS ? Ball{} : ball_of(patch);
        const double radius = size * ball.radius;
        if (!(ball.bulge > LEAST_BULGE && least_radius < 2 * radius && radius < 2 * greatest_radius)) continue;
        const Vec p = parents.centers[k] + ball.place * size, n = ball.normal;
        found.insert(found.end(), {p.x, p.y, p.z, n.x, n.y, n.z, radius, size * ball.residual, ball.bulge});
      }
      cells = std::move(parents);
    }
  });
  return as_array(std::move(found), {ANY, 9});
}

py::array distinct_balls(const Doubles& centers, const Doubles& radii, double apart, Size most, Size taken) {
  const Size count = checked(centers, {ANY, 3});
  checked(radii, {count});
  std::vector<int32_t> kept;
  const double *center = centers.data(), *radius = radii.data();
  for (Size k = greater<Size>(taken, 0); k < count && Size(kept.size()) < most; ++k) {
    const auto differs = [&](Size other) {
      const Vec offset = Vec::at(center + 3 * k) - Vec::at(center + 3 * other);
      const double least = apart * lesser(radius[k], radius[other]);
      return offset.dot(offset) > least * least;
    };
    bool is_new = std::all_of(kept.begin(), kept.end(), differs);
    for (Size other = 0; is_new && other < taken; ++other) is_new = differs(other);
    if (is_new) kept.push_back(int32_t(k));
  }
  return as_array(std::move(kept));
}

// ---- The points at each ellipsoid ----

constexpr Size RUN = 32;  // points that follow each other mostly lie close together

// Calls visit(first, last, near) for each run of points, with the ellipsoids that may reach it when scaled by reach(k).
template <class Reach, class Visit>
void each_run(const Shapes& shapes, const double* points, Size n, const Reach& reach, const Visit& visit) {
  std::vector<double> lows(4 * shapes.count), highs(4 * shapes.count);
  for (Size k = 0; k < shapes.count; ++k) {
    const Shape shape = shapes[k];
    const Mat ways = shape.axes.transposed();
    const Vec half = Vec{shape.reach(ways.a), shape.reach(ways.b), shape.reach(ways.c)} * (reach(k) * (1 + 1e-9));
    store(widened(shape.center - half), &lows[4 * k]), store(widened(shape.center + half), &highs[4 * k]);
  }
  std::vector<int32_t> near(shapes.count + 1);
  for (Size first = 0; first < n && shapes.count; first += RUN) {
    const Size last = lesser(first + RUN, n);
    Doubles4 low = widened(Vec::at(points + 3 * (last - 1))), high = low;  // the fourth lane counts for nothing
    for (Size i = first; i < last - 1; ++i) {
      const Doubles4 point = loaded<Doubles4>(points + 3 * i);
      low = lesser(point, low), high = greater(point, high);
    }
    Size count = 0;
    for (int32_t k = 0; k < shapes.count; ++k) {
      const Doubles4 gaps = greater(loaded<Doubles4>(&lows[4 * k]) - high, low - loaded<Doubles4>(&highs[4 * k]));
      near[count] = k;
      count += narrowed(gaps).most() <= 0;
    }
    if (count) visit(first, last, near.data(), count);
  }
}

py::tuple points_within(const ShapeArrays& arrays, const Doubles& points, uint16_t most) {
  constexpr int PASSES = 8, PHASES[PASSES] = {0, 4, 2, 6, 1, 5, 3, 7};
  const Shapes shapes(arrays);
  const Size n = checked(points, {ANY, 3});
  std::vector<int32_t> chosen(shapes.count * most, -1), counts;
  run([&, in = points.data()] {
    std::vector<std::vector<int32_t>> runs(shapes.count);
    each_run(shapes, in, n, [](Size) { return 1.0; }, [&](Size first, Size, const int32_t* near, Size count) {
      for (Size j = 0; j < count; ++j) runs[near[j]].push_back(int32_t(first));
    });
    std::vector<int32_t> held;
    for (Size k = 0; k < shapes.count; ++k) {
      const Vec center = shapes[k].center;
      const Mat to_sphere = shapes[k].to_sphere();
      Size size = 0;
      held.resize(greater(held.size(), runs[k].size() * RUN + 1));
      // Each pass is an even sample, so a large ellipsoid needs only the first. Jitter avoids beating with an image.
      for (int pass = 0; pass < PASSES && size < most; ++pass)
        for (const Size first : runs[k]) {
          const Size phase = (PHASES[pass] + (uint32_t(first / RUN * 2654435769u) >> 29)) % PASSES;
          for (Size i = first + phase; i < lesser(first + RUN, n); i += PASSES) {
            const Vec q = to_sphere * (Vec::at(in + 3 * i) - center);
            held[size] = int32_t(i);
            size += q.dot(q) <= 1;
          }
        }
      const Size taken = lesser<Size>(size, most);
      const double stride = double(size) / greater<Size>(taken, 1);
      for (Size i = 0; i < taken; ++i) chosen[k * most + i] = held[Size((i + 0.5) * stride)];
      counts.push_back(int32_t(taken));
    }
  });
  return py::make_tuple(as_array(std::move(chosen), {shapes.count, most}), as_array(std::move(counts)));
}

// Of places from an ellipsoid's centre.
template <class F>
struct alignas(sizeof(F)) Gauge {
  MatOf<F> to_sphere;
  VecOf<F> inverse;  // of the semi-axes

  explicit Gauge(const Shape& shape)
      : to_sphere(in_all_lanes<F>(shape.to_sphere())), inverse(in_all_lanes<F>(Vec{1, 1, 1}.over(shape.half))) {}

  struct Reading {
    VecOf<F> direction, normal;  // on the unit sphere, and along its axes
    F scale, depth;              // the factor by which it would touch the place, and the length of one such radius
    F distance() const { return (scale - 1) * depth; }  // signed, to first order
  };

  Reading operator()(const VecOf<F>& place) const {
    const VecOf<F> q = to_sphere * place + VecOf<F>{F{} + 1e-9f, F{}, F{}};
    const F scale = roots(q.dot(q));
    const VecOf<F> direction = q * (1 / scale), slope = direction.times(inverse);
    const F depth = 1 / roots(slope.dot(slope));
    return {direction, slope * depth, scale, depth};
  }
};

// Calls visit(row, owner, distance) for each point that a scaled ellipsoid holds, with the nearest surface of those.
template <class F, class Visit>
void each_nearest(const Shapes& shapes, const double* points, Size n, const double* reaches, const Visit& visit) {
  const auto reach = [&](Size k) { return reaches[k]; };
  std::vector<Gauge<F>> gauges;
  std::vector<Offsets<F>> origins;
  for (Size k = 0; k < shapes.count; ++k) {
    gauges.emplace_back(shapes[k]);
    origins.emplace_back(shapes[k].center);
  }
  each_run(shapes, points, n, reach, [&](Size first, Size last, const int32_t* near, Size count) {
    float distances[RUN];
    int32_t owners[RUN] = {};
    std::fill_n(distances, RUN, INFINITY);
    uint32_t held = 0;
    for (const int32_t* k = near; k < near + count; ++k) {
      const Gauge<F>& gauge = gauges[*k];
      const Offsets<F>& offsets = origins[*k];
      const float most = float(reaches[*k] * reaches[*k]);
      for (Size i = 0; i < last - first; i += LANES_OF<F>) {
        const VecOf<F> place = offsets.of(points + 3 * (first + i), last - first - i), q = gauge.to_sphere * place;
        if (!bits(q.dot(q) <= most)) continue;
        const F distance = gauge(place).distance(), least = loaded<F>(distances + i);
        const WholesOf<F> nearer = (q.dot(q) <= most) & (distance < least);
        store(nearer ? distance : least, distances + i);
        store(nearer ? WholesOf<F>{} + *k : loaded<WholesOf<F>>(owners + i), owners + i);
        held |= (bits(nearer) & first_lanes<F>(last - first - i)) << i;
      }
    }
    each_bit(held, [&](int i) { visit(first + i, owners[i], distances[i]); });
  });
}

py::tuple nearest_surfaces(const ShapeArrays& arrays, const Doubles& points, const Doubles& reaches) {
  const Shapes shapes(arrays);
  const Size n = checked(points, {ANY, 3});
  checked(reaches, {shapes.count});
  std::vector<int32_t> owners(n, -1);
  std::vector<double> distances(n, INFINITY);
  run_lanes([&](auto zeros) {
    each_nearest<decltype(zeros)>(shapes, points.data(), n, reaches.data(),
                                  [&](Size row, int32_t owner, double distance) {
                                    owners[row] = owner;
                                    distances[row] = distance;
                                  });
  });
  return py::make_tuple(as_array(std::move(owners)), as_array(std::move(distances)));
}

py::tuple claimed_points(const ShapeArrays& arrays, const Doubles& skins, const Doubles& middles, const Indices& names,
                         const Doubles& points) {
  const Shapes shapes(arrays);
  const Size n = checked(points, {ANY, 3});
  checked(skins, {shapes.count}), checked(middles, {shapes.count, 3}), checked(names, {shapes.count});
  std::vector<int32_t> owners(n, -1);
  std::vector<double> reaches, squares(shapes.count);
  run_lanes([&, in = points.data(), skin = skins.data(), middle = middles.data(), name = names.data()](auto zeros) {
    std::vector<Mat> maps;
    for (Size k = 0; k < shapes.count; ++k) {
      maps.push_back(shapes[k].to_sphere());
      reaches.push_back(1 + skin[k] * Vec{1, 1, 1}.over(shapes[k].half).most());
    }
    each_nearest<decltype(zeros)>(shapes, in, n, reaches.data(), [&](Size row, int32_t k, double distance) {
      if (!(distance < skin[k])) return;
      const Vec q = maps[k] * (Vec::at(in + 3 * row) - Vec::at(middle + 3 * k));
      owners[row] = name[k];
      squares[k] = greater(squares[k], q.dot(q));
    });
    for (Size k = 0; k < shapes.count; ++k) reaches[k] = std::sqrt(squares[k]);
  });
  return py::make_tuple(as_array(std::move(owners)), as_array(std::move(reaches)));
}

// ---- Registration ----

constexpr int MOST_REGISTERED = 512;

struct Misfits {
  double skew, stretch;  // root mean squares of the residuals that a turn would explain, and then other semi-axes
  double looseness;      // the deviation of the centre that one point's worth of evidence would leave, in sigmas
};

// Moves an ellipsoid onto points by iteratively reweighted least squares, with Tukey's weights on a scale that shrinks.
// Lengths are in its shortest semi-axis.
template <class F>
class Registration {
 public:
  Vec center{};
  Mat axes;  // as rows
  double sigma = 0, inliers = 0;

  // `ray` is the direction of the sensor's rays, or zero.
  Registration(const Shape& shape, double unit, Vec ray, const double* points, const int32_t* rows, Size most)
      : axes(shape.axes), half_(shape.half * (1 / unit)), ray_(ray) {
    for (; size_ < most && rows[size_] >= 0; ++size_)
      put(size_, (Vec::at(points + 3 * Size(rows[size_])) - shape.center) * (1 / unit));
    for (int i = size_; i < size_ + 8; ++i) put(i, {1e6, 1e6, 1e6});
  }

  // N is 3 for a shift, and 6 for a turn too. Unless the points lie on it, sigma stays above `widest`.
  template <int N>
  void converge(double widest) {
    constexpr double CATCH = 0.12, SHRINKING = 0.6, FINEST = 1e-3, MOST_TURN = 0.3;
    scale_ = greater(CATCH, widest);
    for (int step = 0; step < 12; ++step) {
      const Products<F, N + 1> products = sums<N>();
      const Regression<N> fitted(products, ridge());
      const Vec shift = Vec::at(fitted.solution);
      center = center + axes.transposed() * shift;
      if constexpr (N == 6)
        turn(Vec::at(fitted.solution + 3)
                 .over(skews())
                 .upper(Vec{1, 1, 1} * -MOST_TURN)
                 .lower(Vec{1, 1, 1} * MOST_TURN));
      const double travel = std::sqrt(greater(fitted.explained, 0.0) / inliers), former = scale_;
      sigma = UNCLIPPED * std::sqrt(greater(products(N, N) - fitted.explained, 0.0) / greater(inliers - N, 1.0));
      scale_ = greater(greater(lesser(sigma, greater(SHRINKING * former, widest)), travel / 2), FINEST);
      if (travel < 0.05 * scale_ && scale_ > 0.9 * former) break;
    }
  }

  Misfits misfits() {
    const Products<F, 10> products = sums<9>();
    const double shifted = Regression<3>(products, ridge()).explained;
    const double stretched = Regression<9>(products, [&](int) { return scale_ * scale_; }).explained;
    const Mat stiffness{{products(0, 0) + 1e-3, products(0, 1), products(0, 2)},
                        {products(1, 0), products(1, 1) + 1e-3, products(1, 2)},
                        {products(2, 0), products(2, 1), products(2, 2) + 1e-3}};
    const double turned = Regression<6>(products, ridge()).explained;
    const auto root_mean = [&](double squares) { return std::sqrt(greater(squares, 0.0) / inliers); };
    return {root_mean(turned - shifted), root_mean(stretched - turned),
            std::sqrt(inliers * stiffness.cofactors().trace() / stiffness.determinant())};
  }

  // After `misfits`.
  double skirt() const { return skirt_ / inliers; }
  Vec side() const { return axes.transposed() * normals_ * (1 / inliers); }

 private:
  static constexpr float CUT = 4.5f;        // sigmas at which a point's weight has fallen to 0
  static constexpr double UNCLIPPED = 1.1;  // makes up for the weights, for Gaussian noise
  static constexpr float SKIRT = 0.15f;     // beyond the cut
  static constexpr float AT_RIM = 0.4f;     // share of the mean variance; range noise leaves the rim more exact
  Columns<F, MOST_REGISTERED + 8> places_;
  Vec half_, ray_, normals_{};
  int size_ = 0;
  double scale_ = 1, skirt_ = 0;

  void put(int i, Vec place) {
    places_.x[i] = float(place.x), places_.y[i] = float(place.y), places_.z[i] = float(place.z);
  }

  // A turn about an axis is the skew of the other two, by this much for each radian: nothing where they are equal.
  Vec skews() const {
    const auto skew = [](double a, double b) { return a / b - b / a + 1e-30; };
    return {skew(half_.y, half_.z), skew(half_.z, half_.x), skew(half_.x, half_.y)};
  }
  auto ridge() const {
    constexpr double USUAL_TURN = 0.5;
    return [skews = skews() * USUAL_TURN, variance = scale_ * scale_](int i) {
      return i < 3 ? variance : variance / (skews[i - 3] * skews[i - 3]);
    };
  }
  void turn(Vec angles) {
    const Vec about = axes.transposed() * angles, a = (axes.a + about.cross(axes.a)).unit();
    const Vec c = a.cross(axes.b + about.cross(axes.b)).unit();
    axes = {a, c.cross(a), c};
  }

  // How far shifts, skews and stretches along its axes move the surface at each point, and then the point's distance.
  template <int N>
  Products<F, N + 1> sums() {
    const Gauge<F> gauge(Shape{center, half_, axes, false});
    const VecOf<F> middle = in_all_lanes<F>(center), ray = in_all_lanes<F>(axes * ray_);
    const float cut = CUT * float(scale_), at_rim = ray_.dot(ray_) > 0 ? AT_RIM : 1;
    Products<F, N + 1> products;
    F weights{}, skirt{};
    VecOf<F> normals{};
    for (int i = 0; i < size_; i += LANES_OF<F>) {
      const auto reading = gauge(places_.from(i) - middle);
      const VecOf<F> normal = reading.normal, u = reading.direction, v = u * reading.depth;
      const F distance = reading.distance(), cosine = normal.dot(ray);
      const F precision = 1 / (at_rim + 2 * (1 - at_rim) * cosine * cosine);
      const F root = greater(1 - distance * distance * precision * (1 / (cut * cut)), F{}), weight = root * root;
      F terms[] = {normal.x, normal.y, normal.z, v.y * u.z, v.z * u.x, v.x * u.y, v.x * u.x, v.y * u.y, v.z * u.z, {}};
      terms[N] = distance;
      products.add(terms, weight * precision);
      weights += weight;
      if constexpr (N == 9) {
        normals = normals + normal * weight;
        skirt += (distance > cut) & (distance < cut + SKIRT) ? F{} + 1 : F{};
      }
    }
    inliers = total(weights) + 1e-9;
    skirt_ = total(skirt);
    normals_ = {total(normals.x), total(normals.y), total(normals.z)};
    return products;
  }
};

// Drops the rows of the points that lie nearer to a rival's surface, and pads the rest.
template <class F>
void leave_to_rival(const Shape& own, const Shape& rival, const double* points, int32_t* rows, Size most) {
  const Gauge<F> mine(own), theirs(rival);
  const Offsets<F> offsets(own.center);
  const VecOf<F> between = in_all_lanes<F>(rival.center - own.center);
  const Size size = std::find(rows, rows + most, -1) - rows;
  Size kept = 0;
  for (Size i = 0; i < size; i += LANES_OF<F>) {
    const auto some = made<WholesOf<F>>([&](int lane) { return rows[lesser(i + lane, size - 1)]; });
    const VecOf<F> place = offsets.at(points, some);
    const uint32_t nearer = bits(mine(place).distance() <= theirs(place - between).distance());
    each_bit(nearer & first_lanes<F>(size - i), [&](int lane) { rows[kept++] = some[lane]; });
  }
  std::fill(rows + kept, rows + size, -1);
}

py::array rows_without_rivals(const ShapeArrays& arrays, const ShapeArrays& others, const Indices& names,
                              const Doubles& points, const Indices& rows, double around) {
  const Shapes shapes(arrays), rivals(others);
  checked_indices(rows, {shapes.count, ANY}, checked(points, {ANY, 3}), -1), checked(names, {shapes.count});
  const Size width = rows.shape(1);
  std::vector<int32_t> kept(rows.data(), rows.data() + rows.size());
  run_lanes([&](auto zeros) {
    for (Size k = 0; k < shapes.count; ++k)
      for (Size j = 0; j < rivals.count; ++j) {
        const Shape own = shapes[k], rival = rivals[j];
        const Vec way = (rival.center - own.center).unit();
        const double reach = own.reach(own.axes * way) * (1 + around) + rival.reach(rival.axes * way);
        if (j != names.data()[k] && (rival.center - own.center).length() < reach)
          leave_to_rival<decltype(zeros)>(own, rival, points.data(), kept.data() + k * width, width);
      }
  });
  return as_array(std::move(kept), {shapes.count, width});
}

py::tuple registered_ellipsoids(const ShapeArrays& arrays, const Doubles& points, const Indices& rows,
                                const Doubles& eyes, const Doubles& widest, const Doubles& least_turns) {
  constexpr int COLUMNS = 7;
  const Shapes shapes(arrays);
  const Size count = checked_indices(rows, {shapes.count, ANY}, checked(points, {ANY, 3}), -1), width = rows.shape(1);
  const bool has_eye = checked(eyes, {ANY, 3}) == 1;
  checked(widest, {count}), checked(least_turns, {count});
  std::vector<double> centers(3 * count), rotations(9 * count), sides(3 * count), table(COLUMNS * count);
  run_lanes([&](auto zeros) {
    for (Size k = 0; k < count; ++k) {
      const Shape shape = shapes[k];
      const double unit = 1 / Vec{1, 1, 1}.over(shape.half).most(), limit = widest.data()[k] / unit;
      const Vec ray = has_eye ? (shape.center - Vec::at(eyes.data())).unit() : Vec{};
      Registration<decltype(zeros)> found(shape, unit, ray, points.data(), rows.data() + k * width,
                                          lesser<Size>(width, MOST_REGISTERED));
      found.template converge<3>(limit);
      Misfits misfits = found.misfits();
      const bool turns = misfits.skew > greater(least_turns.data()[k] / unit, misfits.stretch);
      if (turns) {
        found.template converge<6>(limit);
        misfits = found.misfits();
      }
      (shape.center + found.center * unit).store(&centers[3 * k]);
      found.axes.transposed().store(&rotations[9 * k]);
      found.side().store(&sides[3 * k]);
      const double row[COLUMNS] = {found.inliers, unit * found.sigma, misfits.looseness, found.skirt(),
                                   unit * misfits.skew, unit * misfits.stretch, double(turns)};
      for (int column = 0; column < COLUMNS; ++column) table[column * count + k] = row[column];
    }
  });
  return py::make_tuple(as_array(std::move(centers), {count, 3}), as_array(std::move(rotations), {count, 3, 3}),
                        as_array(std::move(sides), {count, 3}), as_array(std::move(table), {COLUMNS, count}));
}

}  // namespace

void add_heap_kernels(py::module_& module) {
  module.def("convex_patches", &convex_patches);
  module.def("distinct_balls", &distinct_balls);
  module.def("points_within", &points_within);
  module.def("nearest_surfaces", &nearest_surfaces);
  module.def("claimed_points", &claimed_points);
  module.def("rows_without_rivals", &rows_without_rivals);
  module.def("registered_ellipsoids", &registered_ellipsoids);
}
